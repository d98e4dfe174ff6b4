//! `volley decrypt`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use volley_network::envelope::Kind;
use volley_network::{Plan, SecretKey};
use volley_worker::cli;

use super::{load_images, print_json, stage_seconds, workers_time};
use crate::answers::{Answers, OutputArgs};
use crate::batch_file::BatchFile;
use crate::files;
use crate::images::{ImageArgs, ImageSet, load_labels};
use crate::pipeline::Batching;
use crate::progress::Progress;
use crate::report::Report;
use crate::timing::Timings;

const EXAMPLES: &str = "\
Examples:
  volley decrypt results.enc --secret secret.key --out predictions.csv
  volley decrypt results.enc --secret secret.key --labels y.npy --images x.npy --report report.html";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("images", |images| images.help(
    "The plain images, if at hand: for their labels, and to show them in the report"
)))]
pub struct Args {
    /// The file that `volley fetch` wrote
    #[arg(env = "VOLLEY_RESULTS", value_name = "RESULTS")]
    results: PathBuf,

    /// The secret key that `volley keygen` wrote
    #[arg(long, env = "VOLLEY_SECRET", value_name = "FILE")]
    secret: PathBuf,

    #[command(flatten)]
    images: ImageArgs,

    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let ImageArgs { images: images_path, labels: labels_path, limit, .. } = &self.images;
        self.output.check(&[
            Some(&self.results),
            images_path.as_deref(),
            labels_path.as_deref(),
        ])?;
        let secret = files::read_secret(&self.secret)?;
        let plan = secret.plan();
        let mut file = BatchFile::open(&self.results, Kind::Results, secret.identity())?;
        let count = file.contents.images.min(limit.map_or(usize::MAX, NonZeroUsize::get));
        let names = file.names(&secret)?;
        let names = names.as_ref().map(|names| &names[..count]);
        let images = self.plain_images(plan, count, names)?;
        let labels = match (&images, labels_path) {
            (Some(images), _) => images.labels().cloned(),
            (None, Some(path)) => load_labels(path, count, names, plan.outputs())?,
            (None, None) => None,
        };

        let (stages, tasks) = workers_time(plan, &file.contents.spans);
        let mut timings = Timings::start();
        timings.stages = stages;
        let answers = timings.alone("decrypt", || decrypt_all(&mut file, &secret, count))?;
        answers.check()?;

        self.output.write(&Report {
            labels: labels.as_ref(),
            images: images.as_ref(),
            facts: &[("Results", self.results.display().to_string())],
            stage_seconds: &stage_seconds(&timings.stages),
            tasks: &tasks,
            ..answers.report(names)
        })?;
        let summary = answers.summary(labels.as_ref());
        if self.output.json { print_json(&summary) } else { cli::print(summary.text()) }
    }

    fn plain_images(
        &self,
        plan: &Plan,
        count: usize,
        names: Option<&[String]>,
    ) -> Result<Option<ImageSet>> {
        let Some(path) = &self.images.images else { return Ok(None) };
        let args = ImageArgs { limit: NonZeroUsize::new(count), ..self.images.clone() };
        let images = load_images(&args, plan.input(), plan.outputs())?;
        ensure!(
            images.len() == count && names.zip(images.names()).is_none_or(|(a, b)| a == b),
            "{}: they are not the {count} images that these results answer. Name those, or leave \
             out --images",
            files::unusable("images", path)
        );
        Ok(Some(images))
    }
}

fn decrypt_all(file: &mut BatchFile, secret: &SecretKey, images: usize) -> Result<Answers> {
    let batching = Batching { images, batch_size: secret.plan().batch_size() };
    let mut answers = Answers::new(secret.plan(), images, false);
    let mut progress = Progress::new("Decrypting", images);
    for group in batching.groups() {
        progress.set(batching.images_of(group.start).start);
        let records = group.clone().map(|batch| file.batch(batch)).collect::<Result<Vec<_>>>()?;
        let decrypt = |(batch, record): (usize, &Vec<u8>)| {
            let result = secret.ciphertexts(record)?;
            ensure!(result.batch() == batch, "batch {} is in the place of {batch}", result.batch());
            Ok(secret.decrypt(&result))
        };
        let decrypted: Result<Vec<_>> =
            group.clone().into_par_iter().zip(&records).map(decrypt).collect();
        for (batch, scores) in group.zip(decrypted.with_context(|| file.unusable())?) {
            answers.add(batch, scores, None)?;
        }
    }
    file.verify_rest()?;
    Ok(answers)
}
