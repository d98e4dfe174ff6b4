//! A real `redis-server` on a free loopback port, for the tests of every crate.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tempfile::TempDir;

const HOST: &str = "127.0.0.1";

/// Fails the test unless `happened` comes true. The limit only keeps a broken test from hanging.
pub fn wait_until(what: &str, mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(start.elapsed() < Duration::from_secs(120), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

pub fn free_port() -> u16 {
    // Below the range from which outgoing connections take theirs, so that a restart finds it free.
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || 10_000 + (std::process::id() * 211 + NEXT.fetch_add(1, Relaxed)) % 20_000;
    let mut candidates = std::iter::repeat_with(|| candidate() as u16);
    candidates.find(|&port| TcpListener::bind((HOST, port)).is_ok()).unwrap()
}

pub struct RedisServer {
    pub port: u16,
    folder: TempDir,
    options: Vec<String>,
    process: Option<Child>,
}

impl RedisServer {
    /// With its port chosen, but not running yet.
    pub fn stopped(options: &[&str]) -> Self {
        let options = options.iter().map(|&option| option.into()).collect();
        Self { port: free_port(), folder: TempDir::new().unwrap(), options, process: None }
    }

    pub fn start(options: &[&str]) -> Self {
        let mut server = Self::stopped(options);
        server.restart();
        server
    }

    pub fn sentinel() -> Self {
        Self::start(&["--sentinel"])
    }

    /// Starts it on the same port and folder as before.
    pub fn restart(&mut self) {
        self.kill();
        let log = self.folder.path().join("log");
        let _ = std::fs::remove_file(&log);
        // A Sentinel needs a file to keep its state in.
        let is_sentinel = self.options.iter().any(|option| option == "--sentinel");
        std::fs::write(self.folder.path().join("sentinel.conf"), "").unwrap();
        let process = Command::new("redis-server")
            .args(if is_sentinel { &["sentinel.conf"][..] } else { &["--save", ""] })
            .args(["--bind", HOST, "--port", &self.port.to_string()])
            .args(["--logfile", "log"])
            .args(&self.options)
            .current_dir(self.folder.path())
            .stdout(Stdio::null())
            .spawn()
            .expect("these tests need redis-server 7 or later: apt-get install redis-server");
        let process = self.process.insert(process);
        wait_until("Redis is ready", || {
            let log = std::fs::read_to_string(&log).unwrap_or_default();
            assert!(process.try_wait().unwrap().is_none(), "redis-server ended:\n{log}");
            log.contains(if is_sentinel { "Sentinel ID" } else { "Ready to accept" })
                && TcpStream::connect((HOST, self.port)).is_ok()
        });
    }

    /// All its data, as an RDB file.
    pub fn snapshot(&self) -> Vec<u8> {
        self.run(&["SAVE"]);
        std::fs::read(self.folder.path().join("dump.rdb")).unwrap()
    }

    pub fn restore(&mut self, snapshot: &[u8]) {
        std::fs::write(self.folder.path().join("dump.rdb"), snapshot).unwrap();
        self.restart();
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn url(&self) -> String {
        format!("redis://{HOST}:{}", self.port)
    }

    pub fn query<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        self.try_query(words).unwrap()
    }

    pub fn try_query<T: redis::FromRedisValue>(&self, words: &[&str]) -> redis::RedisResult<T> {
        let mut connection = redis::Client::open(self.url())?.get_connection()?;
        redis::cmd(words[0]).arg(&words[1..]).query(&mut connection)
    }

    /// A field of `INFO`. It is empty if the server has no such field, or does not answer.
    pub fn info(&self, field: &str) -> String {
        let info = self.try_query::<redis::InfoDict>(&["INFO"]);
        info.ok().and_then(|info| info.get(field)).unwrap_or_default()
    }

    pub fn run(&self, words: &[&str]) {
        self.query::<redis::Value>(words);
    }

    /// The keys that contain `part`, sorted.
    pub fn keys(&self, part: &str) -> Vec<String> {
        let mut keys: Vec<String> = self.query(&["KEYS", &format!("*{part}*")]);
        keys.sort();
        keys
    }

    /// Changes one bit of the one blob whose key contains `part`.
    pub fn flip_a_bit(&self, part: &str) {
        let [key] = &self.keys(part)[..] else { panic!("not one key has {part}") };
        let script = "local v = redis.call('HGET', KEYS[1], 0) \
            redis.call('HSET', KEYS[1], 0, v:sub(1, -2) .. string.char(bit.bxor(v:byte(-1), 1)))";
        self.run(&["EVAL", script, "1", key]);
    }

    /// How many requests it has refused for want of memory.
    pub fn refusals_when_full(&self) -> usize {
        let errors: redis::InfoDict = self.query(&["INFO", "errorstats"]);
        let entry: String = errors.get("errorstat_OOM").unwrap_or_default();
        entry.trim_start_matches("count=").parse().unwrap_or(0)
    }
}

impl Drop for RedisServer {
    fn drop(&mut self) {
        self.kill();
    }
}
