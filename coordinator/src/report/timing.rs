//! Time by stage, and the timeline of tasks by worker.

use std::collections::BTreeMap;

use super::TaskSpan;
use super::html::{self, Bar, duration, escape, grouped};

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const STAGE_COLOURS: [&str; 6] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const MAX_WORKERS: usize = 200;
/// The length of the time axis, in SVG units.
const AXIS_UNITS: f64 = 100_000.0;
/// What parts two long tasks that follow each other.
const GAP_UNITS: f64 = 100.0;
const MAX_TICKS: f64 = 8.0;

pub(super) fn stages(stage_seconds: &[(String, f64)]) -> Option<String> {
    let bar = |(name, seconds): &(String, f64)| Bar {
        name: escape(name),
        length: *seconds,
        figure: duration(*seconds),
    };
    let bars: Vec<Bar> = stage_seconds.iter().map(bar).collect();
    let explanation = "Stages overlap, so their times need not add up to the run's.";
    (!bars.is_empty()).then(|| html::section("Time by stage", explanation, &html::bar_chart(&bars)))
}

struct Timeline<'a> {
    start: f64,
    seconds: f64,
    /// In the order in which they first ran.
    stages: Vec<&'a str>,
}

pub(super) fn timeline(tasks: &[TaskSpan]) -> Option<String> {
    let mut tasks: Vec<&TaskSpan> = tasks.iter().collect();
    tasks.sort_by(|a, b| a.start.total_cmp(&b.start));
    let start = tasks.first()?.start;
    let seconds = tasks.iter().map(|task| task.end - start).fold(1e-3, f64::max);
    let mut timeline = Timeline { start, seconds, stages: Vec::new() };
    let mut by_worker: BTreeMap<&str, Vec<&TaskSpan>> = BTreeMap::new();
    for &task in &tasks {
        by_worker.entry(&task.worker).or_default().push(task);
        if !timeline.stages.contains(&task.stage.as_str()) {
            timeline.stages.push(&task.stage);
        }
    }

    let mut explanation = format!(
        "{} tasks in {}. Tasks that a worker ran at once lie above each other.",
        grouped(tasks.len()),
        duration(seconds)
    );
    if by_worker.len() > MAX_WORKERS {
        explanation += &format!(" The first {MAX_WORKERS} of {} workers.", by_worker.len());
    }
    let height = if by_worker.len() <= 8 { 40 } else { 16 };
    let shown = by_worker.iter().take(MAX_WORKERS);
    let rows: String = shown.map(|(worker, tasks)| timeline.row(worker, tasks, height)).collect();
    let body = format!(
        "<ul class=\"legend\">{}</ul><table class=\"timeline\">{rows}\
         <tr><th colspan=\"2\"></th><td><div class=\"axis\">{}</div></td></tr></table>",
        timeline.legend(),
        timeline.ticks()
    );
    Some(html::section("Tasks by worker", &explanation, &body))
}

impl Timeline<'_> {
    fn colours(&self) -> impl Iterator<Item = (&str, &str)> {
        self.stages.iter().copied().zip(STAGE_COLOURS.into_iter().cycle())
    }

    fn legend(&self) -> String {
        let entry = |(stage, colour)| {
            format!("<li><i style=\"background:{colour}\"></i>{}</li>", escape(stage))
        };
        self.colours().map(entry).collect()
    }

    /// One path for each stage, however many tasks there are, keeps the page quick to draw.
    fn row(&self, worker: &str, tasks: &[&TaskSpan], height: u32) -> String {
        let mut lane_ends: Vec<f64> = Vec::new();
        let mut outlines: BTreeMap<&str, String> = BTreeMap::new();
        for task in tasks {
            let lane = lane_ends.iter().position(|&end| end <= task.start).unwrap_or_else(|| {
                lane_ends.push(0.0);
                lane_ends.len() - 1
            });
            lane_ends[lane] = task.end;
            let left = (task.start - self.start) / self.seconds * AXIS_UNITS;
            let width = (task.end - task.start) / self.seconds * AXIS_UNITS;
            let width = if width > 4.0 * GAP_UNITS { width - GAP_UNITS } else { width.max(1.0) };
            *outlines.entry(&task.stage).or_default() +=
                &format!("M{left:.0} {lane}h{width:.0}v.9H{left:.0}z");
        }
        let path = |(stage, colour)| {
            Some(format!("<path fill=\"{colour}\" d=\"{}\"/>", outlines.get(stage)?))
        };
        let worker = escape(worker);
        format!(
            "<tr><th title=\"{worker}\">{worker}</th><th>{} tasks</th><td class=\"track\">\
             <svg height=\"{height}\" viewBox=\"0 0 {AXIS_UNITS} {}\" preserveAspectRatio=\"none\">\
             {}</svg></td></tr>",
            grouped(tasks.len()),
            lane_ends.len(),
            self.colours().filter_map(path).collect::<String>()
        )
    }

    fn ticks(&self) -> String {
        let (unit, unit_seconds) = match self.seconds {
            ..8.0 => ("ms", 1e-3),
            ..600.0 => ("s", 1.0),
            _ => ("min", 60.0),
        };
        let length = self.seconds / unit_seconds;
        let mut steps = (0..12).flat_map(|power| [1.0, 2.0, 5.0].map(|s| s * 10f64.powi(power)));
        let Some(step) = steps.find(|step| length / step <= MAX_TICKS) else {
            return String::new();
        };
        // The last label needs room to its right.
        let times = (0..).map(|tick| f64::from(tick) * step).take_while(|&at| at < 0.95 * length);
        let tick =
            |at| format!("<span style=\"left:{:.2}%\">{at} {unit}</span>", 100.0 * at / length);
        times.map(tick).collect()
    }
}
