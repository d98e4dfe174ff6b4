//! Sleeping on Redis until there is news.

use super::{RedisBroker, key_prefix};
use crate::{Cursor, Result};
use redis::Value;
use std::time::Duration;

const WAIT: Duration = Duration::from_secs(1);
const SHORTEST_WAIT: Duration = Duration::from_millis(10);

type EventsReply = Option<Vec<(String, Vec<(String, Value)>)>>;

impl RedisBroker {
    /// Wakes every caller at each change.
    pub(super) fn await_events(&self, jobs: &[&str], cursor: &mut Cursor) -> Result<()> {
        let stream = |job: &&str| key_prefix(job) + "events";
        cursor.last_events.retain(|known, _| jobs.iter().any(|job| stream(job) == *known));
        self.in_groups(jobs, |jobs, limit| {
            let streams: Vec<_> = jobs.iter().map(stream).collect();
            let mut read = redis::cmd("XREAD");
            read.arg("BLOCK").arg(limit.as_millis() as u64).arg("STREAMS").arg(&streams);
            for stream in &streams {
                read.arg(cursor.last_events.get(stream).map_or("0", String::as_str));
            }
            let reply: EventsReply = self.pool.call(jobs[0], |redis| read.query(redis))?;
            let has_news = reply.is_some();
            for (stream, mut events) in reply.unwrap_or_default() {
                cursor.last_events.extend(events.pop().map(|(id, _)| (stream, id)));
            }
            Ok(has_news)
        })
    }

    /// Wakes only as many workers as there are new tasks, or a thousand would ask for each.
    pub(super) fn await_wake_up(&self, jobs: &[&str]) -> Result<()> {
        self.in_groups(jobs, |jobs, limit| {
            let lists: Vec<_> = jobs.iter().map(|job| key_prefix(job) + "wake").collect();
            let mut pop = redis::cmd("BLPOP");
            pop.arg(lists).arg(limit.as_secs_f64());
            Ok(self.pool.call(jobs[0], |redis| pop.query::<Value>(redis))? != Value::Nil)
        })
    }

    /// A cluster cannot block on several jobs at once, so there they share the time.
    fn in_groups(
        &self,
        jobs: &[&str],
        mut has_news: impl FnMut(&[&str], Duration) -> Result<bool>,
    ) -> Result<()> {
        if jobs.is_empty() {
            std::thread::sleep(WAIT);
            return Ok(());
        }
        let groups = jobs.chunks(if self.pool.is_cluster() { 1 } else { jobs.len() });
        let limit = (WAIT / groups.len() as u32).max(SHORTEST_WAIT);
        for group in groups {
            if has_news(group, limit)? {
                break;
            }
        }
        Ok(())
    }
}
