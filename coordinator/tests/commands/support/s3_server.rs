//! A real S3 server, MinIO, on a free loopback port.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::redis_server::{free_port, wait_until};
use super::{Process, files_below, http_get};

pub const ACCESS_KEY: &str = "volley-access-key";
pub const SECRET_KEY: &str = "volley-secret-key";

pub struct S3Server {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
}

impl S3Server {
    /// With the one bucket `bucket`.
    pub fn start() -> Self {
        let mut server = Self { process: None, port: free_port(), folder: TempDir::new().unwrap() };
        fs::create_dir_all(server.folder.path().join("data/bucket")).unwrap();
        server.restart();
        server
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn restart(&mut self) {
        self.kill();
        let address = format!("127.0.0.1:{}", self.port);
        let mut minio = Command::new("minio");
        minio.args(["server", "data", "--quiet", "--address", &address]);
        minio.current_dir(&self.folder).env("HOME", self.folder.path());
        minio.envs([("MINIO_ROOT_USER", ACCESS_KEY), ("MINIO_ROOT_PASSWORD", SECRET_KEY)]);
        minio.envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off")]);
        let is_there = Command::new("minio").arg("--version").output().is_ok();
        assert!(is_there, "this test needs MinIO: micromamba install -c conda-forge minio-server");
        self.process = Some(Process::start(&mut minio));
        let is_ready = || http_get(&address, "/minio/health/cluster").starts_with("HTTP/1.1 200");
        wait_until("MinIO is ready", is_ready);
    }

    pub fn variables(&self) -> [(&'static str, String); 4] {
        [
            ("VOLLEY_STORE", "s3://bucket/some/folder".into()),
            ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", self.port)),
            ("AWS_ACCESS_KEY_ID", ACCESS_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", SECRET_KEY.into()),
        ]
    }

    /// The objects whose name contains `part`.
    pub fn count(&self, part: &str) -> usize {
        let files = files_below(&self.folder.path().join("data/bucket"));
        let is_wanted = |path: &str| path.ends_with("/xl.meta") && path.contains(part);
        files.iter().filter(|file| is_wanted(&file.to_string_lossy())).count()
    }
}
