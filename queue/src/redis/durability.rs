//! Redis confirms a write before its append-only file and its replicas have it. This waits for them.

use super::node::info;
use super::replies::Fault;
use redis::{Connection, InfoDict};
use std::time::{Duration, Instant};

/// Behind a slow disk, Redis holds writes in memory for up to two seconds.
const LONGEST_FILE_DELAY: Duration = Duration::from_millis(2500);
const LONGEST_REPLICA_LAG: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Returns once all that the server has done so far is in the file and on every connected replica.
/// `WAIT` would not do: it covers only the caller's own writes.
pub(super) fn await_copies(redis: &mut Connection) -> Result<(), Fault> {
    let (start, mut is_in_file, mut written) = (Instant::now(), false, None);
    while let Some(info) = info(redis, &["persistence", "replication"])? {
        if info.get::<String>("role").is_some_and(|role| role != "master") {
            return Err(Fault::Lost("it has become a replica".into()));
        }
        is_in_file |= info.get("aof_buffer_length").unwrap_or(0_u64) == 0
            || start.elapsed() >= LONGEST_FILE_DELAY;
        let written = *written.get_or_insert(info.get("master_repl_offset").unwrap_or(0));
        if is_in_file && replica_offsets(&info).all(|offset| offset >= written) {
            break;
        }
        if start.elapsed() >= LONGEST_REPLICA_LAG {
            return Err(Fault::Busy("a replica has not confirmed the latest writes".into()));
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

/// A replica that is still loading its first copy cannot be promoted, so it does not count.
fn replica_offsets(info: &InfoDict) -> impl Iterator<Item = u64> {
    let replicas = (0..).map_while(|index| info.get::<String>(&format!("slave{index}")));
    replicas.filter(|replica| replica.contains("state=online")).filter_map(|replica| {
        replica.split(',').find_map(|field| field.strip_prefix("offset=")?.parse().ok())
    })
}
