//! The files that the parties hand each other, and the checks on where a command writes.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use volley_network::envelope::Kind;
use volley_network::{EncryptionKey, Plan, SecretKey};

use crate::{interrupt, output_file};

/// Far above any real plan.
const MOST_PLAN_BYTES: u64 = 16 << 20;
const PEEKED_BYTES: u64 = 64;

pub fn unusable(what: &str, path: &Path) -> String {
    format!("cannot use the {what} in {}", path.display())
}

pub fn open(path: &Path) -> Result<File> {
    ensure!(!path.is_dir(), "it is a folder; name a file");
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            bail!("there is no such file; check the path")
        }
        opened => Ok(opened?),
    }
}

/// Which of Volley's own files this is, if any. A pipe is left untouched.
pub fn kind_of(path: &Path) -> Option<Kind> {
    let mut start = Vec::new();
    let file = path.is_file().then(|| File::open(path).ok())??;
    file.take(PEEKED_BYTES).read_to_end(&mut start).ok()?;
    Kind::of(&start)
}

pub fn read_plan(path: &Path) -> Result<Plan> {
    let read = || {
        let mut bytes = Vec::new();
        open(path)?.take(MOST_PLAN_BYTES).read_to_end(&mut bytes)?;
        let text = String::from_utf8(bytes).ok();
        let text = text.context("it is no plan; write one with `volley plan --out`")?;
        anyhow::Ok(Plan::from_json(&text)?)
    };
    read().with_context(|| unusable("plan", path))
}

pub fn write_plan(path: &Path, plan: &Plan) -> Result<u64> {
    write(path, |out| Ok(out.write_all(plan.to_json().as_bytes())?))
}

pub fn read_secret(path: &Path) -> Result<SecretKey> {
    // Unbuffered, so that no copy outlives the key.
    let key = open(path).and_then(|file| Ok(SecretKey::read_from(file)?));
    key.with_context(|| unusable("secret key", path))
}

#[derive(clap::Args)]
pub struct PublicFolder {
    /// The folder of public keys that `volley keygen` writes
    #[arg(long, env = "VOLLEY_PUBLIC", value_name = "DIR")]
    pub public: PathBuf,
}

impl PublicFolder {
    pub fn plan_path(&self) -> PathBuf {
        self.public.join("plan.json")
    }

    pub fn encryption_key_path(&self) -> PathBuf {
        self.public.join("encryption.key")
    }

    pub fn evaluation_keys_path(&self) -> PathBuf {
        self.public.join("evaluation.keys")
    }

    pub fn key_paths(&self) -> [PathBuf; 2] {
        [self.encryption_key_path(), self.evaluation_keys_path()]
    }

    pub fn checked(&self) -> Result<&Self> {
        ensure!(
            self.public.is_dir(),
            "{} is no folder. Give --public the one that `volley keygen` wrote",
            self.public.display()
        );
        Ok(self)
    }

    pub fn encryption_key(&self) -> Result<EncryptionKey> {
        let path = self.checked()?.encryption_key_path();
        let key = open(&path).and_then(|file| Ok(EncryptionKey::read_from(BufReader::new(file))?));
        key.with_context(|| unusable("encryption key", &path))
    }
}

/// Refuses a place for a new key where there is anything already.
pub fn check_is_free(path: &Path) -> Result<()> {
    ensure!(
        fs::symlink_metadata(path).is_err(),
        "{} already exists, and a key is never overwritten. Choose another place, or delete it if \
         nothing encrypted with it is still needed",
        path.display()
    );
    Ok(())
}

/// Refuses, before any work is done, a place that cannot be written or must not be.
pub fn check_output(path: &Path, inputs: &[Option<&Path>]) -> Result<()> {
    let check = || {
        ensure!(!path.is_dir(), "it is a folder; name a file");
        if path.exists() && !path.is_file() {
            return Ok(());
        }
        let is_key = matches!(
            kind_of(path),
            Some(Kind::SecretKey | Kind::EncryptionKey | Kind::EvaluationKeys)
        );
        ensure!(!is_key, "it holds a key, which is never overwritten; choose another name");
        let real = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let is_it = |input: &&Path| fs::canonicalize(input).is_ok_and(|input| input == real);
        ensure!(!inputs.iter().flatten().any(is_it), "it is also an input; choose another name");
        let probe = tempfile::tempfile_in(real.parent().unwrap_or(&real));
        probe.map(drop).context("check that its folder exists and is writable")
    };
    check().with_context(|| format!("cannot write {}", path.display()))
}

/// Writes a file whole or not at all, even after Ctrl-C. Returns its size.
pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<u64> {
    let (mut failure, mut size) = (None, 0);
    let written = interrupt::deferred(|| {
        output_file::write(path, |out| {
            let mut counting = Counting { out, bytes: 0, error: None };
            let filled = fill(&mut counting);
            size = counting.bytes;
            // Only a failure to write is the file's fault.
            filled.map_err(|error| {
                counting.error.unwrap_or_else(|| {
                    failure = Some(error);
                    io::ErrorKind::Other.into()
                })
            })
        })
    });
    failure.map_or(written, Err).map(|()| size)
}

struct Counting<'a> {
    out: &'a mut dyn Write,
    bytes: u64,
    error: Option<io::Error>,
}

impl Counting<'_> {
    fn keep(&mut self, error: io::Error) -> io::Error {
        self.error.insert(error).kind().into()
    }
}

impl Write for Counting<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write_all(bytes).map_err(|error| self.keep(error))?;
        self.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().map_err(|error| self.keep(error))
    }
}

pub fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / 1e6)
}
