//! `volley submit`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tracing::info;
use volley_network::envelope::Kind;
use volley_network::{EncryptionKey, Model};
use volley_queue::{Job, RedisBroker};
use volley_worker::cli::{FirstContact, RedisArgs};
use volley_worker::job_assets;

use super::{JobName, encrypt};
use crate::batch_file::{self, BatchFile};
use crate::files::{self, PublicFolder};
use crate::images::{ImageArgs, ImageSet};
use crate::interrupt;
use crate::job::{Header, StallWatch, WindowArgs, images_in};
use crate::pipeline::{self, Batching};
use crate::progress::Progress;

const EXAMPLES: &str = "\
Examples:
  volley submit --redis URL --job digits --public public --model model.enc --images images.enc
  volley submit --redis URL --job digits --public public --model model.enc --images test.npy

Only a window of batches is in Redis at a time, so workers must run for a large job to be queued.
If it is stopped, or the job fails, run it again: it resumes.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("labels", |labels| labels.hide(true)))]
#[command(mut_arg("images", |images| images.help(
    "The file from `volley encrypt`, or plain images in any form that `run` reads \
     [default: the bundled MNIST test set]"
)))]
pub struct Args {
    #[command(flatten)]
    name: JobName,

    #[command(flatten)]
    folder: PublicFolder,

    /// The file from `volley encrypt-model`
    #[arg(long, env = "VOLLEY_ENCRYPTED_MODEL", value_name = "FILE")]
    model: PathBuf,

    #[command(flatten)]
    images: ImageArgs,

    #[command(flatten)]
    redis: RedisArgs,

    #[command(flatten)]
    window: WindowArgs,
}

enum Source {
    Plain(ImageSet),
    Encrypted(Box<BatchFile>),
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let key = self.folder.encryption_key()?;
        let (mut source, images) = match self.images.images.as_deref() {
            Some(path) if files::kind_of(path).is_some() => self.open_encrypted(path, &key)?,
            _ => {
                let images = encrypt::load_for(&key, &self.images)?;
                let count = images.len();
                (Source::Plain(images), count)
            }
        };
        let batching = Batching { images, batch_size: key.plan().batch_size() };
        let (broker, job) = self.open_job(&key, &source, batching)?;

        let (mut progress, mut watch) = (Progress::new("Evaluating", images), StallWatch::new());
        let window = || {
            let window = self.window.size(&broker, &job)?;
            let status = broker.live_status(&job)?;
            progress.set(images_in(status.batches_done, &status));
            watch.observe(&status);
            Ok(window)
        };
        pipeline::feed(&broker, &job, window, |batches| match &mut source {
            Source::Plain(images) => encrypt::encrypt_batches(&key, images, batches),
            Source::Encrypted(file) => batches.iter().map(|&batch| file.batch(batch)).collect(),
        })?;
        drop(progress);
        info!("all {images} images of job '{}' are queued or done", job.name());
        Ok(())
    }

    /// Returns it with the number of images to take from it.
    fn open_encrypted(&self, path: &Path, key: &EncryptionKey) -> Result<(Source, usize)> {
        let mut file = BatchFile::open(path, Kind::Batches, key.identity())?;
        let ImageArgs { resize, invert, pixel_max, channel_axis, limit, .. } = &self.images;
        ensure!(
            !(*resize || *invert || pixel_max.is_some() || channel_axis.is_some()),
            "the images in {} are encrypted, so they cannot be changed. Give --resize, --invert, \
             --pixel-max and --channel-axis to `volley encrypt`",
            path.display()
        );
        file.verify_rest()?;
        let images = file.contents.images.min(limit.map_or(usize::MAX, |limit| limit.get()));
        Ok((Source::Encrypted(Box::new(file)), images))
    }

    fn open_job(
        &self,
        key: &EncryptionKey,
        source: &Source,
        batching: Batching,
    ) -> Result<(RedisBroker, Job)> {
        let read = |what, path: &Path, kind| {
            files::read_verified(path, kind, key.identity())
                .with_context(|| files::unusable(what, path))
        };
        let is_plain = self.model.is_file()
            && files::kind_of(&self.model).is_none()
            && Model::load(&self.model).is_ok();
        ensure!(
            !is_plain,
            "{} is not encrypted. Give --model the file that `volley encrypt-model` makes of it",
            self.model.display()
        );
        let model = read("encrypted model", &self.model, Kind::Model)?;
        let keys =
            read("evaluation keys", &self.folder.evaluation_keys_path(), Kind::EvaluationKeys)?;
        let header = Header { identity: key.identity(), is_one_off: false };
        let spec = header.into_spec(key.plan(), batching, fingerprint(key, &model, source)?)?;
        let names = match source {
            Source::Plain(images) => batch_file::seal_names(key, images.names())?,
            Source::Encrypted(file) => file.sealed_names.clone(),
        };

        let broker = self.redis.connect(FirstContact::Soon, interrupt::flag())?;
        let job = broker.open(&self.name.job, &spec, &job_assets(&keys, &model))?;
        if !names.is_empty() {
            broker.attach_note(&job, &names)?;
        }
        match broker.live_status(&job)?.batches_submitted {
            0 => info!("submitting job '{}' as {} batches", job.name(), spec.batches),
            some => info!("resuming job '{}' after {some} of {} batches", job.name(), spec.batches),
        }
        Ok((broker, job))
    }
}

/// Tells a resumed job from another. It starts from the encryption key, which Redis never gets, so
/// that Redis alone cannot test a guess of plain images against it.
fn fingerprint(key: &EncryptionKey, model: &[u8], source: &Source) -> Result<String> {
    let mut hasher = blake3::Hasher::new_derive_key("volley job inputs 1");
    key.write_to(&mut hasher)?;
    hasher.update(model);
    match source {
        Source::Encrypted(file) => drop(hasher.update(file.contents.id.as_bytes())),
        Source::Plain(images) => {
            serde_json::to_writer(&mut hasher, &images.names())?;
            for image in 0..images.len() {
                let pixels = images.pixels(image..image + 1).into_iter();
                hasher.update(&pixels.flat_map(f32::to_le_bytes).collect::<Vec<_>>());
            }
        }
    }
    Ok(hasher.finalize().to_string())
}
