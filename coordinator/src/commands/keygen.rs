//! `volley keygen`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;
use tracing::info;
use volley_network::{Plan, SecretKey, generate_keys};

use crate::files::{self, PublicFolder, megabytes};
use crate::interrupt;

const EXAMPLES: &str = "\
Example:
  volley keygen --plan plan.json --secret secret.key --public public

Hand out the public folder. Keep the secret key: without it, no result can be read.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("public", |public| public.help("The folder to write the public keys to")))]
pub struct Args {
    /// The file that `volley plan --out` wrote
    #[arg(long, env = "VOLLEY_PLAN", value_name = "FILE")]
    plan: PathBuf,

    /// Where to write the secret key. Only its owner may read it, and it is never overwritten
    #[arg(long, env = "VOLLEY_SECRET", value_name = "FILE")]
    secret: PathBuf,

    #[command(flatten)]
    folder: PublicFolder,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let plan = files::read_plan(&self.plan)?;
        let public_keys = self.folder.key_paths();
        std::iter::once(&self.secret)
            .chain(&public_keys)
            .try_for_each(|path| files::check_is_free(path))?;
        let secret_folder = make_folder(self.secret.parent().unwrap_or(&self.secret))?;
        ensure!(
            !secret_folder.starts_with(make_folder(&self.folder.public)?),
            "the secret key would lie in the public folder {}, which others get. Choose another \
             place for one of them",
            self.folder.public.display()
        );
        interrupt::deferred(|| {
            self.write_keys(&plan, &secret_folder).inspect_err(|_| {
                // Without their secret key they are of no use, and would bar the next try.
                public_keys.iter().for_each(|path| drop(fs::remove_file(path)));
            })
        })
    }

    fn write_keys(&self, plan: &Plan, secret_folder: &Path) -> Result<()> {
        let failure = || format!("cannot write {}", self.secret.display());
        // It has mode 0600 from the start.
        let draft = NamedTempFile::new_in(secret_folder).with_context(failure)?;
        let secret = write_public_keys(plan, &self.folder)?;
        secret.write_to(draft.as_file()).with_context(failure)?;
        draft.as_file().sync_all().with_context(failure)?;
        interrupt::check()?;
        draft.persist_noclobber(&self.secret).with_context(failure)?;
        info!("wrote the secret key to {}", self.secret.display());
        Ok(())
    }
}

/// Makes a set of keys, and returns the one that is not written.
pub fn write_public_keys(plan: &Plan, folder: &PublicFolder) -> Result<SecretKey> {
    let (secret, encryption, evaluation) = generate_keys(plan)?;
    interrupt::check()?;
    let bytes = files::write(&folder.evaluation_keys_path(), |out| Ok(evaluation.write_to(out)?))?
        + files::write(&folder.encryption_key_path(), |out| Ok(encryption.write_to(out)?))?
        + files::write_plan(&folder.plan_path(), plan)?;
    info!("wrote {} of public keys to {}", megabytes(bytes), folder.public.display());
    Ok(secret)
}

/// Returns its real path.
fn make_folder(path: &Path) -> Result<PathBuf> {
    let folder = if path.as_os_str().is_empty() { Path::new(".") } else { path };
    let made = fs::create_dir_all(folder).and_then(|()| folder.canonicalize());
    made.with_context(|| format!("cannot make the folder {}", folder.display()))
}
