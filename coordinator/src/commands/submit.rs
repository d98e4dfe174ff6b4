//! `volley submit`.

mod public_file;
mod resume_key;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tracing::info;
use volley_network::envelope::Kind;
use volley_network::{EncryptionKey, Model};
use volley_queue::{AssetWriter, Error, Job, JobSpec, RedisBroker};
use volley_worker::cli::{FirstContact, RedisArgs};

use super::{JobName, encrypt};
use crate::batch_file::{self, BatchFile};
use crate::files::{self, PublicFolder};
use crate::images::{ImageArgs, ImageSet};
use crate::interrupt;
use crate::job::{Header, StallWatch, WindowArgs, images_in};
use crate::pipeline::{self, Batching};
use crate::progress::Progress;
use public_file::PublicFile;
use resume_key::ResumeKeyArgs;

const EXAMPLES: &str = "\
Examples:
  volley submit --redis URL --job digits --public public --model model.enc --images images.enc
  volley submit --redis URL --job digits --public public --model model.enc --images test.npy

Only a window of batches is stored at a time, so workers must run for a large job to be queued.
If it is stopped, or the job fails, run it again: it resumes.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args(ImageArgs::hide_labels))]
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
    pub images: ImageArgs,

    #[command(flatten)]
    redis: RedisArgs,

    #[command(flatten)]
    window: WindowArgs,

    #[command(flatten)]
    resume_key: ResumeKeyArgs,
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
        let (broker, job, spec) = self.open_job(&key, &source, batching)?;

        let (mut progress, mut watch) = (Progress::new("Evaluating", images), StallWatch::new());
        let window = || {
            let status = broker.live_status(&job)?;
            progress.set(images_in(status.batches_done, &status));
            watch.observe(&status);
            self.window.when_due(&broker, &job, &spec, &status)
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
        if let Some(option) = self.images.pixel_option() {
            anyhow::bail!(
                "the images in {} are encrypted, so they cannot be changed. Give {option} to \
                 `volley encrypt`",
                path.display()
            );
        }
        file.verify_rest()?;
        let images = self.images.kept(file.contents.images);
        Ok((Source::Encrypted(Box::new(file)), images))
    }

    fn open_job(
        &self,
        key: &EncryptionKey,
        source: &Source,
        batching: Batching,
    ) -> Result<(RedisBroker, Job, JobSpec)> {
        let open = |what, path: &Path, kind, observer: &mut dyn Write| {
            PublicFile::open(path, kind, key.identity(), observer)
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
        let mut hasher = blake3::Hasher::new_derive_key("volley job inputs 1");
        hasher.update_reader(files::open(&self.folder.encryption_key_path())?)?;
        let model = open("encrypted model", &self.model, Kind::Model, &mut hasher)?;
        let keys = self.folder.evaluation_keys_path();
        let keys = open("evaluation keys", &keys, Kind::EvaluationKeys, &mut io::sink())?;
        let bare = source.finish_hash(hasher)?;
        let inputs = match source {
            Source::Plain(_) => self.resume_key.load()?.conceal(&self.name.job, bare),
            Source::Encrypted(_) => bare.to_string(),
        };
        let header = Header { identity: key.identity(), is_one_off: false };
        let spec = header.into_spec(key.plan(), batching, inputs)?;
        let names = match source {
            Source::Plain(images) => batch_file::seal_names(key, images.names())?,
            Source::Encrypted(file) => file.sealed_names.clone(),
        };

        let broker = self.redis.connect(FirstContact::Soon, interrupt::flag())?;
        let assets: [AssetWriter<'_>; 2] = [&|to| keys.write_to(to), &|to| model.write_to(to)];
        let (job, spec) = self.open_or_resume(&broker, spec, bare, &assets)?;
        if !names.is_empty() {
            broker.attach_note(&job, &names)?;
        }
        match broker.live_status(&job)?.batches_submitted {
            0 => info!("submitting job '{}' as {} batches", job.name(), spec.batches),
            some => info!("resuming job '{}' after {some} of {} batches", job.name(), spec.batches),
        }
        Ok((broker, job, spec))
    }

    /// Returns the specification that the job has. `bare` is the inputs' hash without a key.
    fn open_or_resume(
        &self,
        broker: &RedisBroker,
        spec: JobSpec,
        bare: blake3::Hash,
        assets: &[AssetWriter<'_>],
    ) -> Result<(Job, JobSpec)> {
        let name = &self.name.job;
        let refusal = match broker.open_streaming(name, &spec, assets) {
            Err(refusal @ Error::OtherInputs(_)) => refusal,
            opened => return Ok((opened?, spec)),
        };
        let (_, existing) = broker.find(name)?;
        // The first release stored the bare hash. It is sent only to a job that has it already.
        let as_first_release = JobSpec { inputs: bare.to_string(), ..spec.clone() };
        if existing == as_first_release {
            return Ok((broker.open_streaming(name, &existing, assets)?, existing));
        }
        if resume_key::keys_differ(&existing.inputs, &spec.inputs) {
            bail!(
                "job '{name}' already exists, and was submitted with another resume key. To resume \
                 it, give --resume-key the first submitter's file. Or free its name with `volley \
                 cancel --job {name}`"
            );
        }
        Err(refusal.into())
    }
}

impl Source {
    /// Adds the images to a hash of the encryption key and the model.
    fn finish_hash(&self, mut hasher: blake3::Hasher) -> Result<blake3::Hash> {
        match self {
            Self::Encrypted(file) => drop(hasher.update(file.contents.id.as_bytes())),
            Self::Plain(images) => {
                serde_json::to_writer(&mut hasher, &images.names())?;
                for image in 0..images.len() {
                    let pixels = images.pixels(image..image + 1).into_iter();
                    hasher.update(&pixels.flat_map(f32::to_le_bytes).collect::<Vec<_>>());
                }
            }
        }
        Ok(hasher.finalize())
    }
}
