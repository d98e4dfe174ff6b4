//! The answers of `run` and `decrypt`.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use volley::commands::run::Args;
use volley::files;
use volley::report::Report;

use crate::call::{Call, detached};

#[pyclass(frozen, module = "volley_he._native")]
pub struct Answers {
    pub report: Report,
    /// What the command prints with `--json`.
    #[pyo3(get)]
    pub summary_json: String,
    /// What it prints without.
    #[pyo3(get)]
    pub summary_text: String,
}

#[pyfunction]
pub fn run(py: Python<'_>, mut call: Call) -> PyResult<Answers> {
    let mut args: Args = call.parse()?;
    call.fill_model(&mut args.planning.model.model);
    call.fill_calibration(&mut args.planning.calibration.calibrate);
    call.fill_images(&mut args.images);
    detached(py, || {
        let (report, summary) = args.run()?;
        let summary_json = serde_json::to_string(&summary)?;
        Ok(Answers { report, summary_json, summary_text: summary.text() })
    })
}

#[pymethods]
impl Answers {
    /// Doubles in the machine's byte order, image after image. An image without an answer has NaNs.
    fn scores<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        let answers = &self.report.answers;
        let none = vec![f64::NAN; answers.outputs];
        let scores = answers.each.iter().flat_map(|it| it.as_ref().map_or(&none, |it| &it.scores));
        PyBytes::new(py, &Vec::from_iter(scores.flat_map(|score| score.to_ne_bytes())))
    }

    /// An image without an answer has -1. A regression has no classes.
    fn classes(&self) -> Option<Vec<i64>> {
        let answers = &self.report.answers;
        let classes = answers.each.iter().map(|it| it.as_ref().map_or(-1, |it| it.class as i64));
        (!answers.is_regression).then(|| classes.collect())
    }

    fn class_names(&self) -> Option<Vec<String>> {
        self.report.answers.class_names.clone()
    }

    fn file_names(&self) -> Option<Vec<String>> {
        self.report.answers.names.clone()
    }

    /// The message that names the images without an answer, if there are any.
    fn missing(&self) -> Option<String> {
        self.report.answers.check().err().map(|missing| missing.to_string())
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || {
            files::check_output(&path, &[]).and_then(|()| self.report.answers.write(&path))
        })
    }

    fn save_report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || {
            files::check_output(&path, &[]).and_then(|()| self.report.write_html(&path))
        })
    }
}
