//! The two things that stay in memory between calls: a plan and a secret key.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use pyo3::prelude::*;
use volley::commands::{decrypt, keygen, plan};
use volley::files::{self, PublicFolder};

use crate::answers::Answers;
use crate::call::{Call, detached};

#[pyclass(frozen, module = "volley_he._native")]
pub struct Plan(volley_network::Plan);

#[pymethods]
impl Plan {
    #[staticmethod]
    fn make(py: Python<'_>, mut call: Call) -> PyResult<Self> {
        let mut args: plan::Args = call.parse()?;
        call.fill_model(&mut args.planning.model.model);
        call.fill_calibration(&mut args.planning.calibration.calibrate);
        detached(py, || args.plan().map(Self))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        detached(py, || files::read_plan(&path).map(Self))
    }

    /// The plan of the keys in a public folder.
    #[staticmethod]
    fn of_keys(py: Python<'_>, public: PathBuf) -> PyResult<Self> {
        detached(py, || {
            let folder = PublicFolder { public };
            // A party may have been handed only the files that it needs.
            match folder.plan_path() {
                path if path.exists() => files::read_plan(&path).map(Self),
                _ => Ok(Self(folder.encryption_key()?.plan().clone())),
            }
        })
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || {
            files::check_output(&path, &[])
                .and_then(|()| files::write_plan(&path, &self.0).map(drop))
        })
    }

    fn summary_json(&self, py: Python<'_>) -> PyResult<String> {
        detached(py, || Ok(serde_json::to_string(&self.0.summary())?))
    }

    fn summary_text(&self) -> String {
        self.0.summary().to_string()
    }
}

/// Its bytes never become a Python object.
#[pyclass(frozen, module = "volley_he._native")]
pub struct SecretKey(volley_network::SecretKey);

#[pymethods]
impl SecretKey {
    /// Writes the public keys that go with it into a folder that has none.
    #[staticmethod]
    fn generate(py: Python<'_>, plan: &Plan, public: PathBuf) -> PyResult<Self> {
        detached(py, || keygen::write_public_keys(&plan.0, &PublicFolder { public }).map(Self))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        detached(py, || files::read_secret(&path).map(Self))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let save = || {
            files::check_is_free(&path)?;
            let whole_path = std::path::absolute(&path)?;
            let folder = whole_path.parent().unwrap_or(Path::new("/"));
            ensure!(
                !PublicFolder { public: folder.into() }.encryption_key_path().exists(),
                "the secret key would lie in a public folder, which others get; choose another place"
            );
            // It has mode 0600 from the start.
            let draft = tempfile::NamedTempFile::new_in(folder)?;
            self.0.write_to(draft.as_file())?;
            draft.as_file().sync_all()?;
            draft.persist_noclobber(&path)?;
            Ok(())
        };
        detached(py, || save().with_context(|| format!("cannot write {}", path.display())))
    }

    fn decrypt(&self, py: Python<'_>, mut call: Call) -> PyResult<Answers> {
        let mut args: decrypt::Decryption = call.parse()?;
        call.fill_images(&mut args.images);
        detached(py, || {
            let report = args.decrypt(&self.0)?;
            let summary = report.answers.summary();
            let summary_json = serde_json::to_string(&summary)?;
            Ok(Answers { report, summary_json, summary_text: summary.text() })
        })
    }
}
