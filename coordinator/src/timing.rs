//! Where a run's time went.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use serde::Serialize;

#[derive(Clone, Serialize)]
pub struct StageTime {
    pub name: String,
    /// While any part of the stage ran.
    pub wall_seconds: f64,
    /// Over all threads.
    pub cpu_seconds: f64,
}

impl StageTime {
    /// For parts that may overlap, each taken to keep one core busy.
    pub fn of_parts(name: &str, mut parts: Vec<Range<f64>>) -> Self {
        parts.sort_by(|a, b| a.start.total_cmp(&b.start));
        let (mut wall_seconds, mut cpu_seconds, mut covered) = (0.0, 0.0, 0.0_f64);
        for part in parts {
            cpu_seconds += part.end - part.start;
            wall_seconds += (part.end - part.start.max(covered)).max(0.0);
            covered = covered.max(part.end);
        }
        Self { name: name.into(), wall_seconds, cpu_seconds }
    }
}

/// Of the whole process so far.
pub fn cpu_seconds() -> f64 {
    cpu_time::ProcessTime::try_now().map_or(0.0, |time| time.as_duration().as_secs_f64())
}

/// The stages of one command, in the order to show.
pub struct Timings {
    start: Instant,
    pub stages: Vec<StageTime>,
}

impl Timings {
    pub fn start() -> Self {
        Self { start: Instant::now(), stages: Vec::new() }
    }

    pub fn wall_seconds(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    /// Times a stage that has the process to itself, and runs it on the pool.
    pub fn alone<T: Send>(&mut self, name: &str, work: impl FnOnce() -> T + Send) -> T {
        let (start, cpu_before) = (Instant::now(), cpu_seconds());
        let outcome = rayon::scope(|_| work());
        let wall_seconds = start.elapsed().as_secs_f64();
        let cpu_seconds = cpu_seconds() - cpu_before;
        self.stages.push(StageTime { name: name.into(), wall_seconds, cpu_seconds });
        outcome
    }

    /// Adds stages that ran side by side and took `cpu_seconds` together. Threads steal each
    /// other's work, so no clock tells them apart: each gets its share by the length of its parts.
    pub fn shared(&mut self, mut stages: Vec<StageTime>, cpu_seconds: f64) {
        let total: f64 = stages.iter().map(|stage| stage.cpu_seconds).sum();
        for stage in &mut stages {
            stage.cpu_seconds *= cpu_seconds / total.max(f64::MIN_POSITIVE);
        }
        self.stages.extend(stages);
    }
}

/// Times the parts of a stage that runs beside others.
pub struct Stopwatch {
    name: &'static str,
    start: Instant,
    parts: Mutex<Vec<Range<f64>>>,
}

impl Stopwatch {
    pub fn new(name: &'static str) -> Self {
        Self { name, start: Instant::now(), parts: Mutex::default() }
    }

    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = self.start.elapsed().as_secs_f64();
        let outcome = work();
        let part = start..self.start.elapsed().as_secs_f64();
        self.parts.lock().unwrap_or_else(PoisonError::into_inner).push(part);
        outcome
    }

    pub fn total(self) -> StageTime {
        let parts = self.parts.into_inner().unwrap_or_else(PoisonError::into_inner);
        StageTime::of_parts(self.name, parts)
    }
}

#[cfg(test)]
#[test]
fn overlapping_parts_count_once_on_the_wall() {
    let stage = StageTime::of_parts("conv", vec![6.0..7.0, 1.0..4.0, 2.0..3.0, 3.0..5.0]);
    assert_eq!((stage.wall_seconds, stage.cpu_seconds), (5.0, 7.0));
}
