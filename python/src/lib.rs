//! `volley_he._native`: the commands' own code, callable from Python. `_native.pyi` has its types.
//!
//! Options arrive as a command line, so that Python has every option, rule and message of the
//! commands. Each call releases the GIL, and `monitor` lets another thread watch or stop it.

mod answers;
mod call;
mod keys;
mod monitor;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use anyhow::bail;
    use pyo3::prelude::*;
    use volley::commands::{cancel, encrypt, evaluate, fetch, submit};
    use volley::files;

    #[pymodule_export]
    use crate::answers::{Answers, run};
    use crate::call::{Call, detached};
    #[pymodule_export]
    use crate::call::{JobError, RedisError, VolleyError};
    #[pymodule_export]
    use crate::keys::{Plan, SecretKey};
    #[pymodule_export]
    use crate::monitor::{set_interrupted, start, take_log, take_progress};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs one of the commands that have nothing to return.
    #[pyfunction]
    fn execute(py: Python<'_>, command: &str, mut call: Call) -> PyResult<()> {
        match command {
            "encrypt-model" => {
                let mut args: encrypt::ModelArgs = call.parse()?;
                call.fill_model(&mut args.model.model);
                call.fill_calibration(&mut args.calibration.calibrate);
                detached(py, || args.execute())
            }
            "encrypt" => {
                let mut args: encrypt::ImagesArgs = call.parse()?;
                call.fill_images(&mut args.images);
                detached(py, || args.execute())
            }
            "submit" => {
                let mut args: submit::Args = call.parse()?;
                call.fill_images(&mut args.images);
                detached(py, || args.execute())
            }
            "evaluate" => call.execute(py, evaluate::Args::execute),
            "fetch" => call.execute(py, fetch::Args::execute),
            "cancel" => call.execute(py, cancel::Args::execute),
            _ => detached(py, || bail!("there is no command {command:?}")),
        }
    }

    /// Fails unless the file is one of Volley's and holds `kind`.
    #[pyfunction]
    fn check_file(py: Python<'_>, path: PathBuf, kind: &str) -> PyResult<()> {
        use volley_network::envelope::{Kind, Reader};
        detached(py, || {
            let (kind, what) = match kind {
                "model" => (Kind::Model, "encrypted model"),
                "images" => (Kind::Batches, "encrypted images"),
                _ => (Kind::Results, "results"),
            };
            let header = files::open(&path).and_then(|file| Ok(Reader::new(file, kind).map(drop)?));
            header.map_err(|error| error.context(files::unusable(what, &path)))
        })
    }

    /// Fails if the folder holds public keys already.
    #[pyfunction]
    fn check_public_folder(py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let keys = files::PublicFolder { public: folder }.key_paths();
        detached(py, || keys.iter().try_for_each(|path| files::check_is_free(path)))
    }

    /// Copies a file as the commands write one: whole or not at all, and never over a key.
    #[pyfunction]
    fn copy_file(py: Python<'_>, source: PathBuf, target: PathBuf) -> PyResult<()> {
        detached(py, || {
            files::check_output(&target, &[])?;
            let mut source = files::open(&source)?;
            files::write(&target, |out| Ok(std::io::copy(&mut source, out).map(drop)?)).map(drop)
        })
    }

    /// The program `volley`. It returns the exit code.
    #[pyfunction]
    fn volley_main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| volley::cli::main(arguments))
    }

    /// The program `volley-worker`. It returns the exit code.
    #[pyfunction]
    fn worker_main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| volley_worker::command::main(arguments))
    }
}
