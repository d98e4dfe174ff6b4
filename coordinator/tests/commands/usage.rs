//! What any command-line tool is expected to do.

use std::os::unix::process::ExitStatusExt;

use crate::support::redis_server::wait_until;
use crate::support::*;

const COMMANDS: &str = "run plan keygen encrypt-model encrypt evaluate submit status fetch \
    decrypt cancel approximate completions";

#[test]
fn every_command_has_help_with_an_example_and_completions() {
    let site = Site::new(1);
    let (help, script) = (site.succeed("volley --help"), site.succeed("volley completions bash"));
    for command in COMMANDS.split(' ') {
        assert!(help.stdout.contains(command) && script.stdout.contains(command), "{command}");
        let help = site.succeed(&format!("volley {command} --help")).stdout;
        let (_, examples) = help.split_once("Example").expect(command);
        assert!(examples.contains(&format!("volley {command}")), "{help}");
    }
    let version = format!("volley {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(site.succeed("volley --version").stdout, version);
}

#[test]
fn wrong_usage_exits_with_2() {
    let site = Site::new(1);
    for line in
        ["run --limit 0", "run --threads 0", "run --schedule slow", "status", "run --job a/b"]
    {
        site.start(&format!("volley {line}")).fails(2, &["--"]);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let site = Site::new(1);
    for line in ["volley completions zsh".into(), format!("{RUN} --simulate --out /dev/stdout")] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = site.command(&line).env("VOLLEY_LOG", "warn").stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &b""[..]), "{line}");
    }
}

#[test]
fn a_closed_log_does_not_stop_a_run() {
    let site = Site::new(1);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = site.command(&format!("{RUN} --out out.csv")).stderr(writer).output().unwrap();
    assert_eq!((output.status.code(), output.status.signal()), (Some(0), None));
    site.check_answers(site.images());
}

#[test]
fn ctrl_c_leaves_no_half_written_file() {
    let site = Site::new(1);
    site.succeed("volley plan --out plan.json");
    site.succeed("volley keygen --plan plan.json --secret secret.key --public public");
    let files = site.files();
    let encrypt = site.start("volley encrypt --public public --out x.enc");
    wait_until("it has begun to write", || {
        site.files()
            .iter()
            .any(|file| !files.contains(file) && file.metadata().is_ok_and(|draft| draft.len() > 0))
    });
    encrypt.signal("INT");
    assert_eq!(encrypt.end().code, 130);

    let mut run = site.start("volley run --out out.csv");
    run.await_log("making keys");
    run.signal("INT");
    assert_eq!(run.end().code, 130);
    assert_eq!(site.files(), files);
}
