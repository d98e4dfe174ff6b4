//! The option that names the unencrypted model.

use anyhow::{Context, Result, ensure};
use volley_network::Model;

use crate::files;
use crate::input::Input;

static BUNDLED: &[u8] = include_bytes!("../assets/mnist.onnx");

#[derive(clap::Args)]
pub struct PlainModel {
    /// An ONNX file, or the paper's weights CSV [default: the bundled MNIST model]
    #[arg(long, env = "VOLLEY_MODEL", value_name = "FILE")]
    pub model: Option<Input>,
}

impl PlainModel {
    pub fn load(&self) -> Result<Model> {
        let Some(input) = &self.model else { return Ok(Model::from_onnx(BUNDLED)?) };
        if let Some(content) = input.content() {
            return Model::from_onnx(content)
                .with_context(|| format!("cannot use {}", self.name()));
        }
        ensure!(
            files::kind_of(input).is_none(),
            "{}: it is an encrypted file or a key. This command takes the ONNX file",
            files::unusable("model", input)
        );
        Ok(Model::load(input)?)
    }

    pub fn name(&self) -> String {
        self.model.as_ref().map_or("the bundled model".into(), |path| path.display().to_string())
    }
}
