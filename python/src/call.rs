//! From a Python call to a command's options, and from its errors to exceptions.

use std::collections::HashMap;
use std::ffi::OsString;

use clap::error::ErrorKind;
use pyo3::create_exception;
use pyo3::exceptions::{PyException, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use volley::images::ImageArgs;
use volley::input::Input;
use volley_worker::cli::{self, exit};

create_exception!(volley_he, VolleyError, PyException, "An error, with its cause and its cure.");
create_exception!(volley_he, JobError, VolleyError, "The job failed, was cancelled or vanished.");
create_exception!(volley_he, RedisError, VolleyError, "Redis or the store cannot be used.");

/// Only where to connect comes from the environment. A variable meant for the commands, such as
/// `VOLLEY_LIMIT`, must not change what a function returns.
const KEPT_VARIABLES: [&str; 3] = ["VOLLEY_REDIS", "VOLLEY_STORE", "VOLLEY_RESUME_KEY"];

#[derive(FromPyObject)]
pub struct Call {
    arguments: Vec<OsString>,
    /// By option: what stands in for the file that it would name.
    contents: HashMap<String, PyBackedBytes>,
}

impl Call {
    pub fn parse<A: clap::Args + clap::FromArgMatches>(&self) -> PyResult<A> {
        let command = A::augment_args(clap::Command::new("volley_he").no_binary_name(true));
        let command = command.disable_help_flag(true).mut_args(|option| {
            let variable = option.get_env().and_then(|name| name.to_str()).unwrap_or_default();
            let is_kept = KEPT_VARIABLES.iter().any(|kept| variable.starts_with(kept))
                && std::env::var_os(variable).is_some_and(|value| !value.is_empty());
            if is_kept { option } else { option.env(None) }
        });
        let matches = command.try_get_matches_from(&self.arguments);
        matches.and_then(|matches| A::from_arg_matches(&matches)).map_err(|error| {
            let text = error.to_string();
            let told = text.trim_start_matches("error: ").split("\n\nUsage:").next();
            let message = Vec::from_iter(told.unwrap_or_default().split_whitespace()).join(" ");
            match error.kind() {
                ErrorKind::UnknownArgument | ErrorKind::MissingRequiredArgument => {
                    PyTypeError::new_err(message)
                }
                _ => PyValueError::new_err(message),
            }
        })
    }

    pub fn execute<A: clap::Args + clap::FromArgMatches + Send>(
        &self,
        py: Python<'_>,
        command: fn(A) -> anyhow::Result<()>,
    ) -> PyResult<()> {
        let args = self.parse()?;
        detached(py, || command(args))
    }

    /// `name` is what messages call it, as in "cannot use the images in memory".
    fn fill(&mut self, option: &str, name: &str, input: &mut Option<Input>) {
        if let Some(content) = self.contents.remove(option) {
            *input = Some(Input::in_memory(name, content[..].into()));
        }
    }

    pub fn fill_model(&mut self, model: &mut Option<Input>) {
        self.fill("model", "the model in memory", model);
    }

    pub fn fill_calibration(&mut self, calibration: &mut Option<Input>) {
        self.fill("calibrate", "memory for calibration", calibration);
    }

    pub fn fill_images(&mut self, args: &mut ImageArgs) {
        self.fill("images", "memory", &mut args.images);
        self.fill("labels", "memory", &mut args.labels);
        self.fill("classes", "memory", &mut args.classes);
    }
}

/// Works without the GIL, and raises what the command would print.
pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> anyhow::Result<T> + Send,
) -> PyResult<T> {
    py.detach(work).map_err(|error| {
        let message = cli::message(&error);
        match cli::exit_code(&error) {
            exit::JOB_ENDED => JobError::new_err(message),
            exit::NO_REDIS => RedisError::new_err(message),
            _ => VolleyError::new_err(message),
        }
    })
}
