//! `volley encrypt-model` and `volley encrypt`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rayon::prelude::*;
use tracing::{info, warn};
use volley_network::EncryptionKey;
use volley_network::envelope::Kind;

use crate::batch_file::{self, Contents};
use crate::calibration::Calibration;
use crate::files::{self, PublicFolder, megabytes};
use crate::images::{ImageArgs, ImageSet};
use crate::pipeline::Batching;
use crate::plain_model::PlainModel;
use crate::progress::Progress;
use crate::signature::Signature;
use crate::{interrupt, scale_check};

const MODEL_EXAMPLES: &str = "\
Examples:
  volley encrypt-model --model net.onnx --public public --out model.enc
  volley encrypt-model --model relu.onnx --calibrate train.npy --public public --out model.enc

The key holder could decrypt this file, so give it only to whoever submits the job.";

const IMAGES_EXAMPLES: &str = "\
Example:
  volley encrypt --images test.npy --public public --out images.enc

`volley submit` also takes plain images, and then encrypts them as it goes.";

#[derive(clap::Args)]
#[command(after_help = MODEL_EXAMPLES, mut_args(Calibration::claim_option))]
#[command(mut_arg("calibrate", |calibrate| calibrate.help(
    "For a model with ReLU or the like: the images that `volley plan` had, with the same options"
)))]
pub struct ModelArgs {
    #[command(flatten)]
    pub model: PlainModel,

    #[command(flatten)]
    pub calibration: Calibration,

    #[command(flatten)]
    folder: PublicFolder,

    /// Where to write the encrypted model
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: PathBuf,

    #[command(flatten)]
    images: ImageArgs,
}

impl ModelArgs {
    pub fn execute(self) -> Result<()> {
        files::check_output(
            &self.out,
            &[self.model.model.as_deref(), self.calibration.calibrate.as_deref()],
        )?;
        let (model, key) = (self.model.load()?, self.folder.encryption_key()?);
        let calibration = match model.needs_calibration() {
            true => self.calibration.load_limited(&model, &self.images)?,
            false => None,
        };
        let prepared = key.plan().prepare(&model, calibration.as_deref());
        let encrypted =
            prepared.and_then(|model| key.encrypt_prepared(&model)).with_context(|| {
                let (model, folder) = (self.model.name(), self.folder.public.display());
                format!("cannot encrypt {model} with the keys in {folder}")
            })?;
        let bytes = files::write(&self.out, |out| Ok(encrypted.write_to(out)?))?;
        info!("wrote the encrypted model to {} ({})", self.out.display(), megabytes(bytes));
        if key.plan().has_public_weights() {
            warn!("the plan has --public-weights, so whoever gets this file can read the weights");
        }
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(after_help = IMAGES_EXAMPLES, mut_args(ImageArgs::hide_labels))]
pub struct ImagesArgs {
    #[command(flatten)]
    folder: PublicFolder,

    /// Where to write the encrypted images
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: PathBuf,

    #[command(flatten)]
    pub images: ImageArgs,
}

impl ImagesArgs {
    pub fn execute(self) -> Result<()> {
        files::check_output(&self.out, &[self.images.images.as_deref()])?;
        let key = self.folder.encryption_key()?;
        let images = load_for(&key, &self.images)?;
        let batching = Batching { images: images.len(), batch_size: key.plan().batch_size() };
        let id = format!("{:032x}", rand::random::<u128>());
        let contents = Contents { images: images.len(), id, ..Contents::default() };
        let names = batch_file::seal_names(&key, images.names())?;
        let bytes = files::write(&self.out, |out| {
            let mut progress = Progress::new("Encrypting", images.len());
            let mut file =
                batch_file::start(out, Kind::Batches, key.identity(), &contents, &names)?;
            for group in batching.groups() {
                interrupt::check()?;
                progress.set(batching.images_of(group.start).start);
                let encrypted = encrypt_batches(&key, &images, &Vec::from_iter(group))?;
                encrypted.iter().try_for_each(|batch| file.record(batch))?;
            }
            file.finish()?;
            Ok(())
        })?;
        let (count, path) = (images.len(), self.out.display());
        info!("wrote {count} encrypted images to {path} ({})", megabytes(bytes));
        Ok(())
    }
}

/// Reads the images that `key` is to encrypt.
pub fn load_for(key: &EncryptionKey, args: &ImageArgs) -> Result<ImageSet> {
    let images = args.load_unlabelled(&Signature::of_plan(key.plan()))?;
    scale_check::against_plan(key.plan(), &images).with_context(|| args.failure())?;
    scale_check::against_range(key.plan(), &images).with_context(|| args.failure())?;
    Ok(images)
}

pub fn encrypt_batches(
    key: &EncryptionKey,
    images: &ImageSet,
    batches: &[usize],
) -> Result<Vec<Vec<u8>>> {
    let batching = Batching { images: images.len(), batch_size: key.plan().batch_size() };
    let encrypt = |&batch: &usize| {
        let encrypted = key.encrypt_batch(batch, &images.pixels(batching.images_of(batch)));
        Ok(encrypted.with_context(|| format!("cannot encrypt batch {batch}"))?.to_bytes()?)
    };
    rayon::scope(|_| batches.par_iter().map(encrypt).collect())
}
