//! `volley evaluate`.

use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tracing::info;
use volley_network::envelope::Kind;
use volley_network::{Ciphertexts, EncryptedModel, Engine, EvaluationKeys, Setup};
use volley_queue::Finished;

use crate::batch_file::{self, BatchFile, Contents};
use crate::files::{self, PublicFolder, megabytes};
use crate::job::Header;
use crate::local_worker::{self, LocalJob};
use crate::pipeline::{self, Batching};
use crate::progress::Progress;
use crate::threads::side_by_side;

const EXAMPLES: &str = "\
Example:
  volley evaluate --public public --model model.enc --images images.enc --out results.enc

It needs no Redis, and sees no secret key, image, weight or score. `volley decrypt` reads the results.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    folder: PublicFolder,

    /// The file from `volley encrypt-model`
    #[arg(long, env = "VOLLEY_ENCRYPTED_MODEL", value_name = "FILE")]
    model: PathBuf,

    /// The file from `volley encrypt`
    #[arg(long, env = "VOLLEY_IMAGES", value_name = "FILE")]
    images: PathBuf,

    /// Where to write the encrypted results
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: PathBuf,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let plan = self.folder.plan_path();
        files::check_output(&self.out, &[Some(&self.model), Some(&self.images), Some(&plan)])?;
        check_encrypted(&self.model, "--model", "encrypt-model")?;
        check_encrypted(&self.images, "--images", "encrypt")?;
        let path = self.folder.checked()?.evaluation_keys_path();
        let keys =
            files::open(&path).and_then(|it| Ok(EvaluationKeys::read_from(BufReader::new(it))?));
        let keys = keys.with_context(|| files::unusable("evaluation keys", &path))?;
        let setup: Setup = (*keys).clone();
        setup.plan().check_memory(rayon::current_num_threads())?;
        let mut images = BatchFile::open(&self.images, Kind::Batches, setup.identity())?;
        // Damage must not show only after hours of work.
        images.verify_rest()?;
        let model = files::open(&self.model)
            .and_then(|_| Ok(EncryptedModel::open(&self.model, &setup)?))
            .with_context(|| files::unusable("encrypted model", &self.model))?;

        let count = images.contents.images;
        let bytes = self.evaluate(Engine::new(keys, model)?, &setup, images)?;
        let path = self.out.display();
        info!("wrote the encrypted results of {count} images to {path} ({})", megabytes(bytes));
        Ok(())
    }

    fn evaluate(&self, engine: Engine, setup: &Setup, mut images: BatchFile) -> Result<u64> {
        let (plan, identity) = (setup.plan(), setup.identity());
        let batching = Batching { images: images.contents.images, batch_size: plan.batch_size() };
        let spec =
            Header { identity, is_one_off: true }.into_spec(plan, batching, String::new())?;
        let contents = Contents { images: batching.images, ..Contents::default() };
        let names = images.sealed_names.clone();
        let mut read = |batch: usize| {
            let encrypted = setup.ciphertexts(&images.batch(batch)?);
            encrypted.with_context(|| images.unusable())
        };
        let mut progress = Progress::new("Evaluating", batching.images);
        progress.set(0);

        files::write(&self.out, |out| {
            let mut file = batch_file::start(out, Kind::Results, identity, &contents, &names)?;
            let take = |first: usize, ready: Vec<Finished<Ciphertexts>>| {
                ready.iter().try_for_each(|finished| file.record(&finished.result.to_bytes()?))?;
                progress.set(batching.images_of(first + ready.len()).start);
                Ok(())
            };
            local_worker::with_job(engine, spec, |LocalJob { broker, job, window, waiting }| {
                side_by_side(
                    |go_on| {
                        let window = || go_on().map(|()| window);
                        pipeline::feed(broker, job, window, |batches| {
                            batches.iter().map(|&batch| read(batch)).collect()
                        })
                    },
                    |go_on| {
                        let waiting = || go_on().and_then(|()| waiting());
                        pipeline::collect(broker, job, batching.batches(), waiting, take)
                    },
                )
            })?;
            file.finish()?;
            Ok(())
        })
    }
}

fn check_encrypted(path: &Path, option: &str, command: &str) -> Result<()> {
    let is_empty = path.metadata().is_ok_and(|file| file.len() == 0);
    ensure!(
        !path.exists() || is_empty || files::kind_of(path).is_some(),
        "{} is not encrypted. Give {option} the file that `volley {command}` makes of it",
        path.display()
    );
    Ok(())
}
