//! A folder with a tiny model and images, and a job of them on a Redis of its own.

mod process;
#[path = "../../../../queue/tests/brokers/support/redis_server.rs"]
pub mod redis_server;
pub mod s3_server;
#[path = "../../../../queue/tests/brokers/support/store.rs"]
mod store;
#[path = "../../../../queue/tests/brokers/support/topologies.rs"]
pub mod topologies;

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use tempfile::TempDir;
use volley_network::{Model, Plan, Schedule};

pub use process::{Outcome, Process};
use redis_server::{RedisServer, wait_until};
pub use store::{Store, files_below};

/// Of `tiny.onnx`, whose first stage has a task for each of two kernels.
pub const PIXELS: usize = 64;
pub const TASKS_PER_BATCH: usize = 3;
pub const RUN: &str = "volley run --model tiny.onnx --images x.npy";
pub const SUBMIT: &str = "volley submit --public public --model model.enc --images x.enc";
pub const DECRYPT: &str = "volley decrypt results.enc --secret secret.key --out out.csv";

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../model/tests/fixtures").join(name)
}

/// The whole reply, which is empty if nobody listens.
pub fn http_get(address: &str, path: &str) -> String {
    let mut reply = String::new();
    if let Ok(mut stream) = TcpStream::connect(address) {
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n");
        let _ =
            stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut reply));
    }
    reply
}

/// Holds `tiny.onnx`, random images in `x.npy`, and the plain model's predictions in `y.txt`.
pub struct Site {
    folder: TempDir,
    home: TempDir,
    pub model: Model,
    pub batch_size: usize,
    pub pixels: Vec<f32>,
    pub variables: Vec<(&'static str, String)>,
}

impl Site {
    /// The last batch is not full.
    pub fn new(batches: usize) -> Self {
        let model = Model::load(&fixture("tiny.onnx")).unwrap();
        let batch_size = Plan::new(&model, Schedule::Fast, None).unwrap().batch_size();
        let mut random = ChaCha8Rng::seed_from_u64(batches as u64);
        let pixels = (0..(batches * batch_size - 3) * PIXELS).map(|_| random.random()).collect();
        let [folder, home] = [(); 2].map(|()| TempDir::new().unwrap());
        let site = Self { folder, home, model, batch_size, pixels, variables: vec![] };
        fs::copy(fixture("tiny.onnx"), site.path("tiny.onnx")).unwrap();
        site.write_images("x.npy", &site.pixels);
        let labels = site.plain_scores().map(|scores| format!("{}\n", best(&scores)));
        fs::write(site.path("y.txt"), labels.collect::<String>()).unwrap();
        site
    }

    /// Adds `plan.json`, `secret.key`, `public`, `model.enc` and `x.enc`.
    pub fn encrypted(batches: usize) -> Self {
        let site = Self::new(batches);
        site.succeed("volley plan --model tiny.onnx --out plan.json");
        site.succeed("volley keygen --plan plan.json --secret secret.key --public public");
        site.succeed("volley encrypt-model --model tiny.onnx --public public --out model.enc");
        site.succeed("volley encrypt --images x.npy --public public --out x.enc");
        site
    }

    pub fn images(&self) -> usize {
        self.pixels.len() / PIXELS
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// A CSV file's rows, without its header.
    pub fn rows(&self, name: &str) -> Vec<csv::StringRecord> {
        csv::Reader::from_path(self.path(name)).unwrap().records().map(Result::unwrap).collect()
    }

    /// Makes the files of `folder` the site's own.
    pub fn link(&self, folder: &Path) {
        for entry in folder.read_dir().unwrap().map(Result::unwrap) {
            let link = self.folder.path().join(entry.file_name());
            let _ = fs::remove_file(&link);
            std::os::unix::fs::symlink(entry.path(), link).unwrap();
        }
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let mut files: Vec<_> =
            self.path("").read_dir().unwrap().map(|e| e.unwrap().path()).collect();
        files.sort();
        files
    }

    pub fn write_images(&self, name: &str, pixels: &[f32]) {
        self.write_array(name, &format!("{}, 8, 8", pixels.len() / PIXELS), pixels);
    }

    pub fn write_array(&self, name: &str, shape: &str, pixels: &[f32]) {
        let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({shape})}}");
        let mut bytes = b"\x93NUMPY\x01\x00\x76\x00".to_vec();
        bytes.extend(format!("{header:117}\n").bytes());
        bytes.extend(pixels.iter().flat_map(|pixel| pixel.to_le_bytes()));
        fs::write(self.path(name), bytes).unwrap();
    }

    /// `line` is a program's name and its arguments, parted by spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let program = Path::new(env!("CARGO_BIN_EXE_volley")).with_file_name(words.next().unwrap());
        assert!(program.exists(), "{program:?} is not built: run `cargo test --workspace`");
        let mut command = Command::new(program);
        command.args(words).current_dir(&self.folder).env_clear().env("VOLLEY_THREADS", "2");
        command.env("HOME", self.home.path());
        command.envs(self.variables.clone());
        command
    }

    pub fn start(&self, line: &str) -> Process {
        Process::start(&mut self.command(line))
    }

    #[track_caller]
    pub fn succeed(&self, line: &str) -> Outcome {
        self.start(line).succeeds()
    }

    fn plain_scores(&self) -> impl Iterator<Item = Vec<f64>> {
        self.pixels.chunks(PIXELS).map(|image| self.model.scores(image))
    }

    /// `out.csv` answers each of the first `images` exactly once, as the plain model does.
    #[track_caller]
    pub fn check_answers(&self, images: usize) {
        let mut table = csv::Reader::from_path(self.path("out.csv")).unwrap();
        let header = ["image", "prediction", "score_0", "score_1", "score_2"];
        assert_eq!(table.headers().unwrap(), &header[..]);
        let rows: Vec<(usize, usize, Vec<f64>)> = table.deserialize().map(Result::unwrap).collect();
        assert_eq!(rows.len(), images);
        for (index, ((image, class, scores), plain)) in
            rows.iter().zip(self.plain_scores()).enumerate()
        {
            assert_eq!((*image, *class), (index, best(scores)));
            let is_close = scores.iter().zip(&plain).all(|(a, b)| (a - b).abs() < 0.004);
            assert!(is_close, "image {image}: {scores:?} for {plain:?}");
        }
    }
}

fn best(scores: &[f64]) -> usize {
    scores.iter().position(|score| scores.iter().all(|other| other <= score)).unwrap()
}

/// An encrypted site whose commands all mean the job `job` on one Redis.
pub struct Cluster {
    pub site: Site,
    pub redis: RedisServer,
}

impl Deref for Cluster {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl Cluster {
    pub fn new(batches: usize) -> Self {
        Self::on(RedisServer::start(&[]), batches)
    }

    pub fn on(redis: RedisServer, batches: usize) -> Self {
        let mut site = Site::encrypted(batches);
        site.variables = vec![("VOLLEY_REDIS_URL", redis.url()), ("VOLLEY_JOB", "job".into())];
        Self { site, redis }
    }

    pub fn status(&self) -> Value {
        self.succeed("volley status --json").json()
    }

    /// The tasks of all stages that are `queued`, `running`, `done` or `failed`.
    pub fn tasks(&self, state: &str) -> usize {
        let status = self.status();
        let stages = status["stages"].as_array().unwrap().iter();
        stages.map(|stage| stage[state].as_u64().unwrap() as usize).sum()
    }

    pub fn await_submitted(&self, batches: usize) {
        wait_until("the batches are submitted", || self.redis.keys(":batch:").len() >= batches);
    }

    /// Fills Redis until a process that `start` starts has been refused a write.
    pub fn while_full<T>(&self, start: impl FnOnce() -> T) -> T {
        let before = self.redis.refusals_when_full();
        self.redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
        let started = start();
        wait_until("a write is refused", || self.redis.refusals_when_full() > before);
        started
    }

    pub fn make_room(&self) {
        self.redis.run(&["CONFIG", "SET", "maxmemory", "0"]);
    }

    /// A worker that is certainly mid-task: it cannot store its outputs until [`Self::make_room`].
    pub fn stuck_worker(&self, lease: u32) -> Process {
        self.while_full(|| self.start(&format!("volley-worker --threads 1 --lease {lease}")))
    }

    /// Every image is answered, every task counted once, and only the results are left in Redis.
    #[track_caller]
    pub fn check_results(&self) {
        self.succeed("volley fetch --wait --out results.enc");
        self.succeed(DECRYPT);
        self.check_answers(self.images());
        let batches = self.images().div_ceil(self.batch_size);
        assert_eq!(self.tasks("done"), TASKS_PER_BATCH * batches);
        wait_until("the work is freed", || self.redis.keys("{job}*/work/").is_empty());
    }
}
