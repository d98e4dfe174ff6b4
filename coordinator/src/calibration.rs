//! The option that names the images from which a model's ranges are measured.

use anyhow::Result;
use volley_network::Model;

use crate::images::{ImageArgs, most_samples};
use crate::input::Input;
use crate::signature::Signature;

#[derive(clap::Args)]
pub struct Calibration {
    /// Typical images, such as the training set, in any form that --images takes. They show how
    /// large the model's values get [default: those to classify]
    #[arg(long, env = "VOLLEY_CALIBRATE", value_name = "PATH")]
    pub calibrate: Option<Input>,
}

impl Calibration {
    /// For a command whose image options describe only these images. A variable that is meant for
    /// the job's images, as in a container that also submits them, must not choose or cut these.
    pub fn claim_option(option: clap::Arg) -> clap::Arg {
        match option.get_id().as_str() {
            "images" => option.env(None).hide(true).value_parser(|_: &str| {
                Err::<Input, _>("this command takes only calibration images, with --calibrate")
            }),
            "limit" => option.env(None).help("Calibrate on only N images, from all over the file"),
            _ => ImageArgs::hide_labels(option),
        }
    }

    /// A sample from all over the file, back to back. `--limit` is meant for other images.
    pub fn load(&self, model: &Model, options: &ImageArgs) -> Result<Option<Vec<f32>>> {
        self.sample(model, options, most_samples(model.input()))
    }

    /// The same where `--limit` means these.
    pub fn load_limited(&self, model: &Model, options: &ImageArgs) -> Result<Option<Vec<f32>>> {
        self.sample(model, options, options.kept(most_samples(model.input())))
    }

    fn sample(&self, model: &Model, options: &ImageArgs, most: usize) -> Result<Option<Vec<f32>>> {
        let model = Signature::of_model(model);
        let sample = |input| options.for_images(input).load_sample(&model, most);
        self.calibrate.clone().map(sample).transpose()
    }
}
