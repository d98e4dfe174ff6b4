//! One server: connecting to it, and learning what part it plays.

use super::replies::Fault;
use redis::{Client, Connection, ConnectionAddr, ConnectionInfo, InfoDict, RedisResult, Value};
use std::collections::HashMap;
use std::time::Duration;

pub(super) type Node = ConnectionAddr;

pub(super) fn dial(
    login: &ConnectionInfo,
    node: &Node,
    connect_timeout: Duration,
    silence_timeout: Duration,
) -> RedisResult<Connection> {
    let client = Client::open(login.clone().set_addr(node.clone()))?;
    let connection = client.get_connection_with_timeout(connect_timeout)?;
    connection.set_read_timeout(Some(silence_timeout))?;
    connection.set_write_timeout(Some(silence_timeout))?;
    Ok(connection)
}

/// A server that `node` has named, reached in the same way: under TLS if `node` is.
pub(super) fn named_by(node: &Node, host: &str, port: u16) -> Node {
    let mut other = node.clone();
    match &mut other {
        Node::Tcp(old_host, old_port) | Node::TcpTls { host: old_host, port: old_port, .. } => {
            // A node that does not know its own address leaves the host out.
            if !matches!(host, "" | "?") {
                host.clone_into(old_host);
            }
            *old_port = port;
            other
        }
        _ => Node::Tcp(host.into(), port),
    }
}

/// The reply to a question that the server, or a proxy before it, need not answer.
pub(super) fn if_allowed<T>(reply: RedisResult<T>) -> Result<Option<T>, Fault> {
    let is_reply = reply.as_ref().is_err_and(|error| error.code().is_some());
    match reply.map_err(Fault::from) {
        Err(Fault::Refused(_)) if is_reply => Ok(None),
        reply => reply.map(Some),
    }
}

pub(super) fn info(redis: &mut Connection, sections: &[&str]) -> Result<Option<InfoDict>, Fault> {
    if_allowed(redis::cmd("INFO").arg(sections).query(redis))
}

/// Returns the nodes of its cluster, if it is part of one. A lone replica refers to its primary.
pub(super) fn greet(redis: &mut Connection, node: &Node) -> Result<Option<Vec<Node>>, Fault> {
    let hello: HashMap<String, Value> =
        if_allowed(redis::cmd("HELLO").query(redis))?.unwrap_or_default();
    let says = |field: &str, word: &str| hello.get(field).and_then(text).is_some_and(|v| v == word);
    if says("mode", "sentinel") {
        let cause = "it is a Sentinel. Name it as redis+sentinel://host:port/name".into();
        return Err(Fault::Refused(cause));
    }
    if says("mode", "cluster") {
        return cluster_nodes(redis, node).map(Some);
    }
    if says("role", "replica") {
        let replication = info(redis, &["replication"])?;
        let primary =
            replication.and_then(|info| info.get("master_host").zip(info.get("master_port")));
        let unknown = || Fault::Lost("it is a replica".into());
        return Err(primary.map_or_else(unknown, |(host, port)| Fault::Replica(host, port)));
    }
    Ok(None)
}

fn text(value: &Value) -> Option<String> {
    redis::from_redis_value_ref(value).ok()
}

/// Replicas too: any of them can say where a job went when its node dies.
fn cluster_nodes(redis: &mut Connection, node: &Node) -> Result<Vec<Node>, Fault> {
    let ranges: Option<Vec<Vec<Value>>> =
        if_allowed(redis::cmd("CLUSTER").arg("SLOTS").query(redis))?;
    let members =
        ranges.iter().flatten().flatten().filter_map(|member| match member.as_sequence()? {
            [host, Value::Int(port), ..] => {
                Some(named_by(node, &text(host).unwrap_or_default(), u16::try_from(*port).ok()?))
            }
            _ => None,
        });
    Ok(members.collect())
}
