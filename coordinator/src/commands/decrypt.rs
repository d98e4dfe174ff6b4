//! `volley decrypt`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use volley_network::SecretKey;
use volley_network::envelope::Kind;

use super::{stage_seconds, trade_offs, workers_time};
use crate::answers::Answers;
use crate::batch_file::BatchFile;
use crate::images::{ImageArgs, ImageSet, load_labels};
use crate::output::OutputArgs;
use crate::pipeline::Batching;
use crate::progress::Progress;
use crate::report::Report;
use crate::signature::Signature;
use crate::timing::Timings;
use crate::{files, interrupt};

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
    /// The secret key that `volley keygen` wrote
    #[arg(long, env = "VOLLEY_SECRET", value_name = "FILE")]
    secret: PathBuf,

    #[command(flatten)]
    decryption: Decryption,
}

// All but the key.
#[derive(clap::Args)]
pub struct Decryption {
    /// The file that `volley evaluate` or `volley fetch` wrote
    #[arg(env = "VOLLEY_RESULTS", value_name = "RESULTS")]
    results: PathBuf,

    #[command(flatten)]
    pub images: ImageArgs,

    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let report = self.decryption.decrypt(&files::read_secret(&self.secret)?)?;
        let summary = report.answers.summary();
        self.decryption.output.conclude(&report, &summary, summary.text())
    }
}

impl Decryption {
    pub fn decrypt(&self, secret: &SecretKey) -> Result<Report> {
        self.output.check(&[&self.images.inputs()[..], &[Some(&self.results)]].concat())?;
        let plan = secret.plan();
        let model = self.images.name_classes(Signature::of_plan(plan))?;
        let mut file = BatchFile::open(&self.results, Kind::Results, secret.identity())?;
        let count = self.images.kept(file.contents.images);
        let names = file.names(secret)?;
        let names = names.as_ref().map(|names| &names[..count]);
        let images = self.plain_images(&model, count, names)?;
        let labels = match (&images, &self.images.labels) {
            (Some(images), _) => images.labels().cloned(),
            (None, Some(input)) => load_labels(input, count, names, &model)?,
            (None, None) => None,
        };

        let (stages, tasks) = workers_time(plan, &file.contents.spans);
        let mut timings = Timings::start();
        timings.stages = stages;
        let batching = Batching { images: count, batch_size: plan.batch_size() };
        let mut answers = Answers::new(&model, batching, names, labels);
        timings.alone("decrypt", || decrypt_all(&mut file, secret, batching, &mut answers))?;
        let facts =
            [vec![("Results", self.results.display().to_string())], trade_offs(plan)].concat();
        let stage_seconds = stage_seconds(&timings.stages);
        let report = Report { answers, images, facts, stage_seconds, tasks };
        self.output.write(&report)?;
        Ok(report)
    }

    fn plain_images(
        &self,
        model: &Signature,
        count: usize,
        names: Option<&[String]>,
    ) -> Result<Option<ImageSet>> {
        let Some(path) = &self.images.images else { return Ok(None) };
        let args = ImageArgs { limit: NonZeroUsize::new(count), ..self.images.clone() };
        let images = args.load(model)?;
        ensure!(
            images.len() == count && names.zip(images.names()).is_none_or(|(a, b)| a == b),
            "{}: they are not the {count} images that these results answer. Name those, or leave \
             out --images",
            files::unusable("images", path)
        );
        Ok(Some(images))
    }
}

fn decrypt_all(
    file: &mut BatchFile,
    secret: &SecretKey,
    batching: Batching,
    answers: &mut Answers,
) -> Result<()> {
    let mut progress = Progress::new("Decrypting", batching.images);
    for group in batching.groups() {
        interrupt::check()?;
        progress.set(batching.images_of(group.start).start);
        let records = group.clone().map(|batch| file.batch(batch)).collect::<Result<Vec<_>>>()?;
        let decrypt = |(batch, record): (usize, &Vec<u8>)| {
            let result = secret.ciphertexts(record)?;
            ensure!(result.batch() == batch, "batch {} is in the place of {batch}", result.batch());
            secret.decrypt_each(&result).with_context(|| format!("cannot decrypt batch {batch}"))
        };
        let decrypted: Result<Vec<_>> =
            group.clone().into_par_iter().zip(&records).map(decrypt).collect();
        for (batch, scores) in group.zip(decrypted.with_context(|| file.unusable())?) {
            answers.add(batch, scores, None)?;
        }
    }
    file.verify_rest()
}
