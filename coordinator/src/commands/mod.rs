//! One module for each command, and the options that several share.

pub mod approximate;
pub mod cancel;
pub mod decrypt;
pub mod encrypt;
pub mod evaluate;
pub mod fetch;
pub mod keygen;
pub mod plan;
pub mod run;
pub mod status;
pub mod submit;

use anyhow::Result;
use serde::Serialize;
use volley_network::Plan;
use volley_queue::Span;
use volley_worker::cli;

use crate::report::TaskSpan;
use crate::timing::StageTime;

#[derive(clap::Args)]
struct JobName {
    /// The job's name
    #[arg(long, env = "VOLLEY_JOB", value_name = "NAME", value_parser = cli::job_name)]
    job: String,
}

fn print_json(value: &impl Serialize) -> Result<()> {
    cli::print(serde_json::to_string(value)? + "\n")
}

/// The time of each of the workers' stages, and the timeline of their claims.
fn workers_time(plan: &Plan, spans: &[Span]) -> (Vec<StageTime>, Vec<TaskSpan>) {
    let (mut times, mut timeline) = (Vec::new(), Vec::new());
    for (index, stage) in plan.stages().into_iter().enumerate() {
        let mut parts = Vec::new();
        for span in spans.iter().filter(|span| span.stage == index) {
            let (start, end) = (span.start_us as f64 / 1e6, span.end_us as f64 / 1e6);
            parts.push(start..end);
            // A claim's tasks are computed together, so each is drawn as an equal share of it.
            let tasks = span.tasks.min(stage.tasks);
            let at = |task: usize| start + (end - start) * task as f64 / tasks as f64;
            timeline.extend((0..tasks).map(|task| TaskSpan {
                worker: span.worker.clone(),
                stage: stage.name.clone(),
                start: at(task),
                end: at(task + 1),
            }));
        }
        times.push(StageTime::of_parts(&stage.name, parts));
    }
    (times, timeline)
}

/// What a plan gives up for speed, if anything.
fn trade_offs(plan: &Plan) -> Vec<(&'static str, String)> {
    let weights = plan.has_public_weights().then(|| "public: the workers can read them".into());
    let approximation = plan.agreement().map(|share| {
        format!("kept {:.1}% of the original's predictions in calibration", 100.0 * share)
    });
    let facts = [("Weights", weights), ("Approximation", approximation)];
    facts.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

fn stage_seconds(stages: &[StageTime]) -> Vec<(String, f64)> {
    stages.iter().map(|stage| (stage.name.clone(), stage.wall_seconds)).collect()
}
