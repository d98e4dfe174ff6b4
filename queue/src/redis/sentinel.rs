//! Asks Sentinels which server is the primary.

use super::node::{self, Node};
use super::options::Target;
use super::replies::Fault;
use crate::blobs::side_by_side;
use redis::{ConnectionInfo, RedisConnectionInfo, RedisResult};
use std::collections::HashMap;
use std::time::Duration;

/// Short, since every Sentinel is heard and some may be down.
const TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Sentinels {
    nodes: Vec<Node>,
    primary_name: String,
    /// Tried in turn, while a Sentinel asks for a password.
    logins: Vec<ConnectionInfo>,
}

pub(super) struct Verdict {
    pub primary: Node,
    pub is_failing_over: bool,
    /// Grows with each failover.
    epoch: u64,
}

impl Sentinels {
    pub fn of(target: &Target, password: Option<&str>) -> Option<Self> {
        let with = |settings| target.login.clone().set_redis_settings(settings);
        let (none, of_redis) = (RedisConnectionInfo::default(), target.login.redis_settings());
        let logins = match password {
            Some(password) => vec![with(none.set_password(password))],
            None => vec![with(none), with(of_redis.clone().set_db(0))],
        };
        Some(Self {
            nodes: target.servers.clone(),
            primary_name: target.primary_name.clone()?,
            logins,
        })
    }

    /// Hears them all, since one that was cut off still names the old primary.
    pub fn ask(&self) -> Result<Verdict, Fault> {
        let answers = side_by_side(&self.nodes, self.nodes.len(), |node| Ok(self.ask_one(node)));
        let (mut verdicts, mut fault) = (Vec::new(), None);
        for answer in answers.map_err(Fault::Job)? {
            match answer {
                Ok(verdict) => verdicts.push(verdict),
                // One that is away may yet know the answer.
                Err(other) if !matches!(fault, Some(Fault::Lost(_))) => fault = Some(other),
                Err(_) => {}
            }
        }
        let is_failing_over = verdicts.iter().any(|verdict| verdict.is_failing_over);
        let latest = verdicts.into_iter().max_by_key(|verdict| verdict.epoch);
        let silence = || fault.unwrap_or_else(|| Fault::Lost("no Sentinel answers".into()));
        latest.map(|verdict| Verdict { is_failing_over, ..verdict }).ok_or_else(silence)
    }

    fn ask_one(&self, sentinel: &Node) -> Result<Verdict, Fault> {
        let name = &self.primary_name;
        for login in &self.logins {
            let error = match self.query(login, sentinel) {
                Ok(Some(verdict)) => return Ok(verdict),
                Ok(None) => {
                    let cause = format!(
                        "it watches no primary called '{name}'. `SENTINEL MASTERS` lists them"
                    );
                    return Err(Fault::Refused(cause));
                }
                Err(error) => error,
            };
            if error.to_string().contains("unknown command") {
                return Err(Fault::Refused(
                    "it is no Sentinel. Name it as redis://host:port".into(),
                ));
            }
            if error.code() != Some("NOAUTH")
                && error.kind() != redis::ErrorKind::AuthenticationFailed
            {
                return Err(error.into());
            }
        }
        let cause =
            "the Sentinels' password is wrong or missing. Give it in VOLLEY_SENTINEL_PASSWORD";
        Err(Fault::Refused(cause.into()))
    }

    fn query(&self, login: &ConnectionInfo, sentinel: &Node) -> RedisResult<Option<Verdict>> {
        let redis = &mut node::dial(login, sentinel, TIMEOUT, TIMEOUT)?;
        let command =
            |words: &str| redis::cmd("SENTINEL").arg(words).arg(&self.primary_name).clone();
        // Unlike `MASTER`, this names the new primary from the moment of its promotion.
        let address: Option<(String, u16)> = command("GET-MASTER-ADDR-BY-NAME").query(redis)?;
        let Some((host, port)) = address else { return Ok(None) };
        let state: HashMap<String, String> = command("MASTER").query(redis)?;
        Ok(Some(Verdict {
            primary: node::named_by(sentinel, &host, port),
            is_failing_over: state
                .get("flags")
                .is_some_and(|flags| flags.contains("failover_in_progress")),
            epoch: state.get("config-epoch").and_then(|epoch| epoch.parse().ok()).unwrap_or(0),
        }))
    }
}
