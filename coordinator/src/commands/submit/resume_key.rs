//! A job is resumed only with the inputs that it began with, so Redis holds a hash of them. For plain
//! images, a bare hash would let its reader test a guess of the images. So it is keyed with a secret
//! that never leaves the submitter's machine.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tracing::warn;

const PREFIX: &str = "keyed:";
const SHORTEST_SECRET: usize = 16;

#[derive(clap::Args)]
#[command(next_help_heading = "Redis")]
pub struct ResumeKeyArgs {
    /// The private file without which a job of plain images cannot be resumed. It is made if it is
    /// missing [default: ~/.local/state/volley/resume.key]
    #[arg(long, env = "VOLLEY_RESUME_KEY", value_name = "FILE")]
    resume_key: Option<PathBuf>,
}

pub struct ResumeKey([u8; 32]);

impl ResumeKeyArgs {
    pub fn load(&self) -> Result<ResumeKey> {
        let named = |path: &Path| {
            let unusable = || format!("cannot use the resume key in {}", path.display());
            ResumeKey::read_or_make(path).with_context(unusable)
        };
        if let Some(path) = &self.resume_key {
            return named(path);
        }
        let usual = usual_path().context("there is no home folder for the resume key");
        Ok(usual.and_then(|path| named(&path)).unwrap_or_else(|error| {
            warn!("{error:#}. This job cannot be resumed, unless --resume-key names another file");
            ResumeKey(rand::random())
        }))
    }
}

fn usual_path() -> Option<PathBuf> {
    let state =
        std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    Some(state.join("volley/resume.key"))
}

impl ResumeKey {
    fn read_or_make(path: &Path) -> Result<Self> {
        if !path.exists() {
            make(path)?;
        }
        let secret = fs::read(path)?;
        ensure!(
            secret.len() >= SHORTEST_SECRET,
            "it is too short to be secret. Delete it, and it is made anew"
        );
        Ok(Self(blake3::derive_key("volley resume key 1", &secret)))
    }

    /// The job's name is part of it, so that two jobs do not show whether their images are the same.
    pub fn conceal(&self, job: &str, inputs: blake3::Hash) -> String {
        let keyed = |part: &[u8]| {
            blake3::Hasher::new_keyed(&self.0).update(part).update(job.as_bytes()).finalize()
        };
        format!("{PREFIX}{}:{}", &keyed(&[0; 32]).to_hex()[..8], keyed(inputs.as_bytes()))
    }
}

/// Whether two concealed fingerprints of one job differ in their keys, whatever their inputs.
pub fn keys_differ(one: &str, other: &str) -> bool {
    let key =
        |fingerprint: &str| Some(fingerprint.strip_prefix(PREFIX)?.split_once(':')?.0.to_owned());
    key(one).zip(key(other)).is_some_and(|(one, other)| one != other)
}

/// Only its owner can read a temporary file. Of two processes at once, the first wins.
fn make(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    fs::create_dir_all(folder)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(draft, "{}", blake3::Hash::from(rand::random::<[u8; 32]>()))?;
    draft.as_file().sync_all()?;
    match draft.persist_noclobber(&path) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    }
}
