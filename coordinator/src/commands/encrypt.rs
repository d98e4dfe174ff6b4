//! `volley encrypt-model` and `volley encrypt`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rayon::prelude::*;
use tracing::{info, warn};
use volley_network::envelope::Kind;
use volley_network::{EncryptionKey, Plan};

use crate::batch_file::{self, Contents};
use crate::files::{self, PublicFolder, megabytes};
use crate::images::{ImageArgs, ImageSet};
use crate::pipeline::Batching;
use crate::plain_model::PlainModel;
use crate::progress::Progress;
use crate::signature::Signature;
use crate::{interrupt, scale_check};

const MODEL_EXAMPLES: &str = "\
Example:
  volley encrypt-model --model net.onnx --public public --out model.enc

The key holder could decrypt this file, so give it only to whoever submits the job.";

const IMAGES_EXAMPLES: &str = "\
Example:
  volley encrypt --images test.npy --public public --out images.enc

`volley submit` also takes plain images, and then encrypts them as it goes.";

#[derive(clap::Args)]
#[command(after_help = MODEL_EXAMPLES)]
pub struct ModelArgs {
    #[command(flatten)]
    pub model: PlainModel,

    #[command(flatten)]
    folder: PublicFolder,

    /// Where to write the encrypted model
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: PathBuf,
}

impl ModelArgs {
    pub fn execute(self) -> Result<()> {
        files::check_output(&self.out, &[self.model.model.as_deref()])?;
        let (model, key) = (self.model.load()?, self.folder.encryption_key()?);
        let encrypted = key.encrypt_model(&model).with_context(|| {
            let (model, folder) = (self.model.name(), self.folder.public.display());
            format!("cannot encrypt {model} with the keys in {folder}")
        })?;
        let bytes = files::write(&self.out, |out| Ok(encrypted.write_to(out)?))?;
        info!("wrote the encrypted model to {} ({})", self.out.display(), megabytes(bytes));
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
    warn_of_range(key.plan(), &images);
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

/// Says so now, since an overflow shows only once the whole job has run.
fn warn_of_range(plan: &Plan, images: &ImageSet) {
    let [low, high] = plan.input_range();
    // A plan has headroom, so a pixel just past its range is no cause for alarm.
    let margin = (high - low) / 4.0;
    let is_outside = |image: &usize| {
        let pixels = images.pixels(*image..image + 1);
        pixels.into_iter().any(|pixel| !(low - margin..=high + margin).contains(&pixel))
    };
    if let Some(image) = (0..images.len()).find(is_outside) {
        warn!(
            "image {image} is the first with pixels well outside {low} to {high}, which the plan was \
             made for. If its batch overflows, check --pixel-max, or plan with --calibrate"
        );
    }
}
