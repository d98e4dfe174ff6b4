//! What Redis says about itself. A user who may not ask goes without these checks.

use super::node;
use super::pool::{NO_JOB, Pool};
use crate::{Error, Result};
use redis::InfoDict;

/// Scripts with flags, which keep running at `maxmemory`, came with this release.
const OLDEST_MAJOR_VERSION: u32 = 7;

fn info(pool: &Pool, job: &str, section: &str) -> Result<Option<InfoDict>> {
    pool.ask(job, |redis| node::info(redis, &[section]))
}

/// Refuses a server that is too old, and warns of one that may drop a job's data.
pub(super) fn check(pool: &Pool) -> Result<()> {
    let Some(info) = info(pool, NO_JOB, "default")? else { return Ok(()) };
    let version: String = info.get("redis_version").unwrap_or_default();
    let major = version.split('.').next().and_then(|major| major.parse::<u32>().ok());
    if major.is_some_and(|major| major < OLDEST_MAJOR_VERSION) {
        let cause = format!("it is version {version}. Upgrade it to {OLDEST_MAJOR_VERSION}.0");
        return Err(Error::Refused { address: pool.address.clone(), cause });
    }
    if let Some(policy) = info.get::<String>("maxmemory_policy").filter(|p| p != "noeviction") {
        tracing::warn!(
            "Redis at {} has maxmemory-policy {policy}, so it may drop a job's data when it is \
             full. Set it to noeviction",
            pool.address
        );
    }
    Ok(())
}

/// The bytes left below the `maxmemory` of the job's server, if there is such a limit.
pub(super) fn free_memory(pool: &Pool, job: &str) -> Result<Option<usize>> {
    Ok(info(pool, job, "memory")?.and_then(|info| {
        let limit = info.get::<usize>("maxmemory").filter(|&limit| limit > 0)?;
        Some(limit.saturating_sub(info.get("used_memory")?))
    }))
}
