//! A program under test, with its output in files so that it never blocks on a pipe.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use super::redis_server::wait_until;

pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

#[derive(Debug)]
pub struct Outcome {
    /// As a shell reports it: 128 plus the signal, for a process that died of one.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdin(Stdio::null());
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Self { child: command.spawn().unwrap(), stdout, stderr }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.stderr).unwrap()
    }

    pub fn await_log(&mut self, words: &str) {
        wait_until(&format!("the log says {words:?}"), || {
            let (is_running, log) = (self.is_running(), self.log());
            assert!(is_running || log.contains(words), "it ended without {words:?}:\n{log}");
            log.contains(words)
        });
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn end(mut self) -> Outcome {
        wait_until("the program ends", || !self.is_running());
        let status = self.child.wait().unwrap();
        let code = status.code().unwrap_or_else(|| 128 + status.signal().unwrap());
        let (stdout, stderr) = (fs::read_to_string(&self.stdout).unwrap(), self.log());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Outcome { code, stdout, stderr }
    }

    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        let outcome = self.end();
        assert_eq!(outcome.code, 0, "{}", outcome.stderr);
        outcome
    }

    /// It ends with this code, and its last message has all these words.
    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Outcome {
        let outcome = self.end();
        let message = outcome.stderr.rfind("error: ").map_or("", |at| &outcome.stderr[at..]);
        let is_told = words.iter().all(|word| message.contains(word));
        assert!(outcome.code == code && is_told, "expected {code} and {words:?}: {outcome:?}");
        outcome
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- process {}:\n{}", self.child.id(), self.log());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Outcome {
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}
