//! The memory that a plan needs, and the memory that this process may use.

use crate::program::{Operation, Program};
use crate::{Error, Result};
use he_core::{BootstrapParameters, Parameters};
use std::path::Path;

/// The process, its threads, and the tables of the transforms.
const FIXED_BYTES: usize = 80 << 20;
/// Weights beyond this size, or beyond this share of the memory, stream from a file.
const RESIDENT_BYTES: usize = 1_200_000_000;
const RESIDENT_SHARE: usize = 4;
/// Tasks that need more than this for each thread take turns, and share the threads.
const BYTES_A_THREAD: usize = 600_000_000;

/// A size as people write it.
pub(crate) struct Bytes(pub u64);

impl std::fmt::Display for Bytes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 as f64 / 1e6 {
            megabytes if megabytes < 100.0 => write!(f, "{megabytes:.1} MB"),
            megabytes if megabytes < 1000.0 => write!(f, "{megabytes:.0} MB"),
            megabytes => write!(f, "{:.1} GB", megabytes / 1e3),
        }
    }
}

/// What a worker holds, in bytes.
pub(crate) struct Footprint {
    /// For each constant, whether it stays in memory.
    pub resident: Vec<bool>,
    /// Keys and resident constants.
    held: usize,
    /// At the peak of one batch's evaluation.
    task: usize,
    available: usize,
}

impl Footprint {
    /// `can_stream` says whether the model's file holds its constants ready for use.
    pub fn new(
        program: &Program,
        parameters: &Parameters,
        bootstrap: Option<&BootstrapParameters>,
        can_stream: bool,
    ) -> Self {
        let chain = parameters.chain();
        let available = available_memory().map_or(usize::MAX, |bytes| bytes as usize);
        let mut loads = vec![0usize; program.constants.len()];
        for instruction in &program.instructions {
            if let Operation::Load(constant) = instruction.operation {
                loads[constant] += 1;
            }
        }
        let mut order: Vec<usize> = (0..loads.len()).collect();
        order.sort_by_key(|&constant| std::cmp::Reverse(loads[constant]));
        let (mut resident, mut weights) = (vec![false; loads.len()], 0);
        for index in order {
            let constant = program.constants[index];
            let bytes =
                chain.resident_bytes(constant.level) / if constant.is_encrypted { 1 } else { 2 };
            resident[index] =
                !can_stream || weights + bytes <= RESIDENT_BYTES.min(available / RESIDENT_SHARE);
            weights += if resident[index] { bytes } else { 0 };
        }
        let [keys, working] =
            bootstrap.map_or([0; 2], |it| [it.resident_bytes(), it.working_bytes()]);
        let task =
            program.peak_limbs(|constant| resident[constant]) * chain.slots() * size_of::<u64>();
        let held = FIXED_BYTES + parameters.resident_key_bytes() + keys + weights;
        Self { resident, held, task: task + working, available }
    }

    /// How many of `threads` may each evaluate a batch of their own.
    pub fn tasks_at_once(&self, threads: usize) -> usize {
        let spare = self.available.saturating_sub(self.held) / 2;
        (spare.min(BYTES_A_THREAD.saturating_mul(threads)) / self.task.max(1)).min(threads).max(1)
    }

    pub fn bytes(&self, threads: usize) -> usize {
        self.held + self.task * self.tasks_at_once(threads)
    }
}

pub(crate) fn check(needed: usize) -> Result<()> {
    match available_memory() {
        Some(available) if needed as u64 > available => {
            Err(Error::TooLarge { needed: needed as u64, available })
        }
        _ => Ok(()),
    }
}

/// In bytes: `VOLLEY_MEMORY_GB` if that is set, or else the least of the machine's memory, the
/// container's limit and the process's own limits. Without the variable it is known on Linux only.
pub fn available_memory() -> Option<u64> {
    let stated = std::env::var("VOLLEY_MEMORY_GB").ok().and_then(|text| text.parse::<f64>().ok());
    stated.map(|gigabytes| (gigabytes * 1e9) as u64).or_else(|| limit_under(Path::new("/")))
}

fn limit_under(root: &Path) -> Option<u64> {
    let read = |path: &Path| std::fs::read_to_string(root.join(path)).unwrap_or_default();
    let number_after = |path: &str, label: &str| {
        read(Path::new(path)).split_once(label)?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let mut limits = vec![
        number_after("proc/meminfo", "MemTotal:").map(|kibibytes| kibibytes << 10),
        number_after("proc/self/limits", "Max address space"),
        number_after("proc/self/limits", "Max data size"),
    ];
    for line in read(Path::new("proc/self/cgroup")).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        limits.extend(
            groups.map(|group| read(&Path::new(mount).join(group).join(file)).trim().parse().ok()),
        );
    }
    limits.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(limit_under(root.path()), None);
        for (path, text, limit) in [
            ("proc/meminfo", "MemTotal:  9000 kB\nMemFree: 1 kB", 9000 << 10),
            ("proc/self/limits", "Max data size  unlimited\nMax address space  8000  9000", 8000),
            ("proc/self/cgroup", "4:memory:/old\n0::/pod/worker\n", 8000),
            ("sys/fs/cgroup/pod/worker/memory.max", "max\n", 8000),
            ("sys/fs/cgroup/pod/memory.max", "7000\n", 7000),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "6000\n", 6000),
        ] {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            assert_eq!(limit_under(root.path()), Some(limit));
        }
    }
}
