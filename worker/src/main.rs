//! The `volley-worker` program.

fn main() -> std::process::ExitCode {
    volley_worker::command::main(std::env::args_os().collect()).into()
}
