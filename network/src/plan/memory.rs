//! The memory that a plan needs, and the memory that this process may use.

use super::{Plan, Trace};
use crate::{Error, Result};
use he_core::Chain;
use std::path::Path;

/// The program, its threads, and the tables of the transforms.
const FIXED_BYTES: usize = 80 << 20;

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

impl Plan {
    /// The expected peak, in bytes, of a worker that evaluates `threads` tasks at a time.
    pub fn worker_memory(&self, threads: usize) -> u64 {
        let (chain, trace) = (self.chain(), self.trace());
        let unpacking =
            trace.packs.iter().map(|pack| pack.working_set() * chain.resident_bytes(pack.level()));
        let stages = trace.standings[..trace.standings.len() - 1].iter().enumerate();
        let task = stages
            .map(|(stage, at)| self.circuit().working_set(stage) * chain.resident_bytes(at.0));
        // The largest packs come first, while most of the weights' memory is still free.
        let working =
            (unpacking.max().unwrap_or(0) / 2).max(task.max().unwrap_or(0).saturating_mul(threads));
        let held =
            FIXED_BYTES + self.parameters().resident_key_bytes() + weight_bytes(trace, chain);
        held.saturating_add(working) as u64
    }

    /// Refuses, with the numbers, if such a worker would not fit in [`available_memory`].
    pub fn check_memory(&self, threads: usize) -> Result<()> {
        check(self.worker_memory(threads) as usize)
    }
}

pub(super) fn weight_bytes(trace: &Trace, chain: &Chain) -> usize {
    trace
        .packs
        .iter()
        .flat_map(|pack| &pack.chambers)
        .map(|it| chain.resident_bytes(it.level))
        .sum()
}

pub(super) fn check(needed: usize) -> Result<()> {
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
