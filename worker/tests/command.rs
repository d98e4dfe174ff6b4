//! What `volley-worker` does without a Redis. The `volley` package tests it on real jobs, and
//! counts on this file to make `cargo test --workspace` build it.

use std::process::Command;

/// Returns the exit code and all that it printed.
fn worker(arguments: &[&str]) -> (Option<i32>, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_volley-worker"));
    let output = command.env_clear().args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn it_explains_itself() {
    for (arguments, code, words) in [
        (&["--help"][..], 0, "Exit codes"),
        (&["--version"], 0, env!("CARGO_PKG_VERSION")),
        (&["--completions", "fish"], 0, "-l lease"),
        (&[], 2, "--redis"),
        (&["--lease", "0"], 2, "--lease"),
        (&["--redis", "no URL"], 1, "redis://"),
    ] {
        let (found, text) = worker(arguments);
        assert!(found == Some(code) && text.contains(words), "{arguments:?}: {found:?} {text}");
    }
}
