//! The `volley` command. `docs/commands.md` is its manual.

fn main() -> std::process::ExitCode {
    volley::cli::main(std::env::args_os().collect()).into()
}
