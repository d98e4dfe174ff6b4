//! The options that say where answers go, and how a command that has answers ends.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;
use tracing::{info, warn};
use volley_worker::cli;

use crate::files;
use crate::report::Report;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Write the predictions and scores: as JSON if the name ends in .json, and otherwise as CSV
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: Option<PathBuf>,

    /// Write a self-contained HTML page about the results
    #[arg(long, env = "VOLLEY_REPORT", value_name = "FILE")]
    report: Option<PathBuf>,

    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
}

impl OutputArgs {
    pub fn check(&self, inputs: &[Option<&Path>]) -> Result<()> {
        let are_one = self.out.is_some() && self.out == self.report;
        ensure!(!are_one, "--out and --report name the same file. Give each its own");
        self.out.iter().chain(&self.report).try_for_each(|path| files::check_output(path, inputs))
    }

    /// Writes the files that were asked for, unless no image has an answer, and logs any doubt.
    pub fn write(&self, report: &Report) -> Result<()> {
        let answers = &report.answers;
        if answers.given().next().is_none() {
            return Ok(());
        }
        if let Some(path) = &self.out {
            answers.write(path)?;
            info!("wrote the predictions to {}", path.display());
        }
        if let Some(path) = &self.report {
            report.write_html(path)?;
            info!("wrote the report to {}", path.display());
        }
        answers.summary().warning.iter().for_each(|warning| warn!("{warning}"));
        Ok(())
    }

    /// Prints the summary. Only then does it fail for images without an answer.
    pub fn conclude(&self, report: &Report, summary: &impl Serialize, text: String) -> Result<()> {
        if report.answers.given().next().is_some() {
            cli::print(if self.json { serde_json::to_string(summary)? + "\n" } else { text })?;
        }
        Ok(report.answers.check()?)
    }
}
