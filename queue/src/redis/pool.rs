//! Connections, and which server has each job: a lone one, the Sentinels' primary, or a cluster's node.
//!
//! All of a job's keys share a hash tag, so a cluster keeps a job on one node. Its `MOVED` replies say
//! which, and nothing here computes a slot.

use super::node::{self, Node};
use super::replies::Fault;
use super::sentinel::Sentinels;
use super::{RedisOptions, durability};
use crate::patience::Patience;
use crate::{Error, Result, lock};
use redis::{Connection, ConnectionInfo, RedisResult};
use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// For each read or write on the socket, so a slow link still carries a large value.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(15);
const MOST_REDIRECTS: usize = 3;

/// Stands for a job's name in calls about no one job. No job can have this name.
pub(super) const NO_JOB: &str = "";

/// Gives each concurrent call its own connection, so a blob or a wait never delays a heartbeat.
pub(super) struct Pool {
    login: ConnectionInfo,
    sentinels: Option<Sentinels>,
    /// The servers in the URL.
    pub address: String,
    pub patience: Patience,
    routes: Mutex<Routes>,
}

#[derive(Default)]
struct Routes {
    /// The first is asked about any job that has no entry in `by_job`.
    known: VecDeque<Node>,
    by_job: HashMap<String, Node>,
    idle: Vec<(Node, Connection)>,
    is_cluster: bool,
    breaks: u64,
}

impl Pool {
    pub fn connect(options: &RedisOptions) -> Result<Self> {
        let target = options.target()?;
        let sentinels = Sentinels::of(&target, options.sentinel_password.as_deref());
        let address = target.servers.iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
        let known = if sentinels.is_some() { VecDeque::new() } else { target.servers.into() };
        let pool = Self {
            login: target.login,
            sentinels,
            address,
            patience: Patience::new(
                options.first_patience,
                options.patience,
                options.interrupted.clone(),
            ),
            routes: Mutex::new(Routes { known, ..Routes::default() }),
        };
        pool.call(NO_JOB, |redis| redis::cmd("PING").exec(redis))?;
        Ok(pool)
    }

    /// Repeats `request` until the job's server answers. A reply may get lost, so it must be safe
    /// to repeat.
    pub fn call<T>(
        &self,
        job: &str,
        request: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T> {
        self.ask(job, |redis| Ok(request(redis)?))
    }

    /// The same, for a request that judges errors for itself.
    pub fn ask<T>(
        &self,
        job: &str,
        request: impl Fn(&mut Connection) -> Result<T, Fault>,
    ) -> Result<T> {
        self.patience.keep_trying(|| self.attempt(job, |redis, _| request(redis)))
    }

    /// Returns only a reply that no restart or failover can take back. A step that cannot be undone,
    /// such as deleting a blob or exiting, rests on one of these.
    pub fn call_durably<T>(
        &self,
        job: &str,
        request: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T> {
        self.patience.keep_trying(|| {
            self.attempt(job, |redis, node| {
                let reply = request(redis)?;
                durability::await_copies(redis)?;
                self.check_still_primary(node).map(|()| reply)
            })
        })
    }

    /// How often a connection broke or a job moved. Each time, the latest writes may have been lost.
    pub fn breaks(&self) -> u64 {
        lock(&self.routes).breaks
    }

    /// Whether one command may name the keys of only one job.
    pub fn is_cluster(&self) -> bool {
        lock(&self.routes).is_cluster
    }

    /// For some seconds after a failover, the old primary confirms writes that it will then drop.
    fn check_still_primary(&self, node: &Node) -> Result<(), Fault> {
        match self.sentinels.as_ref().map(Sentinels::ask) {
            Some(Ok(verdict)) if verdict.primary != *node => {
                Err(Fault::Lost("the Sentinels have chosen another primary".into()))
            }
            Some(Ok(verdict)) if verdict.is_failing_over => {
                Err(Fault::Busy("a failover is under way".into()))
            }
            // Sentinels that are all down replace nobody.
            _ => Ok(()),
        }
    }

    /// Follows redirections, and tries each known server that takes no connection only once.
    fn attempt<T>(
        &self,
        job: &str,
        request: impl Fn(&mut Connection, &Node) -> Result<T, Fault>,
    ) -> Result<T> {
        let (mut redirects, mut unreached) = (0, Vec::new());
        let mut node = self.route(job)?;
        loop {
            let opened = self.connection(&node);
            let was_reached = opened.is_ok();
            let reply = opened.and_then(|mut connection| {
                let reply = request(&mut connection, &node).or_else(|fault| {
                    // Only the true primary may say that a job has ended.
                    if matches!(&fault, Fault::Job(error) if !matches!(error, Error::NoSuchJob(_)))
                    {
                        self.check_still_primary(&node)?;
                    }
                    Err(fault)
                });
                if !matches!(reply, Err(Fault::Lost(_) | Fault::Refused(_))) {
                    lock(&self.routes).idle.push((node.clone(), connection));
                }
                reply
            });
            let fault = match reply {
                Ok(reply) => return Ok(reply),
                Err(fault) => fault,
            };
            self.reroute(job, &node, &fault);
            let address = node.to_string();
            match fault {
                Fault::Moved(..) | Fault::Replica(..) if redirects < MOST_REDIRECTS => {
                    redirects += 1
                }
                Fault::Lost(_) if !was_reached => unreached.push(node),
                _ => return Err(fault.into_error(&address)),
            }
            node = self.route(job)?;
            if unreached.contains(&node) {
                return Err(fault.into_error(&address));
            }
        }
    }

    fn route(&self, job: &str) -> Result<Node> {
        let routes = lock(&self.routes);
        if let Some(node) = routes.by_job.get(job).or(routes.known.front()) {
            return Ok(node.clone());
        }
        drop(routes);
        let verdict = self.sentinels.as_ref().map(Sentinels::ask);
        let verdict =
            verdict.unwrap_or_else(|| Err(Fault::Refused("the URL names no server".into())));
        let primary = verdict.map_err(|fault| fault.into_error(&self.address))?.primary;
        let mut routes = lock(&self.routes);
        if routes.known.is_empty() {
            routes.known.push_back(primary);
        }
        Ok(routes.known[0].clone())
    }

    fn reroute(&self, job: &str, node: &Node, fault: &Fault) {
        let routes = &mut *lock(&self.routes);
        if let Fault::Moved(host, port) = fault {
            routes.breaks += 1;
            routes.is_cluster = true;
            routes.by_job.insert(job.into(), node::named_by(node, host, *port));
        } else if let Fault::Lost(_) | Fault::Replica(..) = fault {
            routes.breaks += 1;
            // Whatever broke this connection broke the idle ones too.
            routes.idle.retain(|(to, _)| to != node);
            routes.by_job.retain(|_, to| to != node);
            routes.known.retain(|known| known != node);
            if self.sentinels.is_some() {
                return;
            }
            routes.known.push_back(node.clone());
            if let Fault::Replica(host, port) = fault {
                let primary = node::named_by(node, host, *port);
                routes.known.retain(|known| *known != primary);
                routes.known.push_front(primary);
            }
        }
    }

    fn connection(&self, node: &Node) -> Result<Connection, Fault> {
        let mut routes = lock(&self.routes);
        if let Some(place) = routes.idle.iter().rposition(|(to, _)| to == node) {
            return Ok(routes.idle.swap_remove(place).1);
        }
        drop(routes);
        let mut connection = node::dial(&self.login, node, CONNECT_TIMEOUT, SILENCE_TIMEOUT)?;
        if let Some(members) = node::greet(&mut connection, node)? {
            let mut routes = lock(&self.routes);
            routes.is_cluster = true;
            for member in members {
                if !routes.known.contains(&member) {
                    routes.known.push_back(member);
                }
            }
        }
        Ok(connection)
    }
}
