//! Redis as it is run: with a replica, behind Sentinels, or as a cluster.

#![allow(dead_code, reason = "each test binary uses its own part")]

use super::redis_server::{RedisServer, free_port, wait_until};

const REPLICATION: [&str; 8] = [
    "--appendonly",
    "yes",
    "--repl-diskless-sync-delay",
    "0",
    "--repl-ping-replica-period",
    "1",
    "--hz",
    "50",
];

pub struct Pair(pub [RedisServer; 2]);

impl Pair {
    /// The first is the primary.
    pub fn start(options: &[&str]) -> Self {
        let pair = Self([(); 2].map(|()| RedisServer::start(&[&REPLICATION, options].concat())));
        pair.0[1].run(&["REPLICAOF", "127.0.0.1", &pair.0[0].port.to_string()]);
        wait_until("the replica is in step", || pair.primary().is_some());
        pair
    }

    /// Which one is, once the other follows it.
    pub fn primary(&self) -> Option<usize> {
        (0..2).find(|&index| {
            self.0[index].info("slave0").contains("state=online")
                && self.0[index].info("role") == "master"
                && self.0[1 - index].info("master_link_status") == "up"
        })
    }
}

/// A pair whose primary the Sentinels know as `main`.
pub struct Watched {
    pub pair: Pair,
    pub sentinels: Vec<RedisServer>,
}

impl Watched {
    pub fn start(sentinels: usize) -> Self {
        let pair = Pair::start(&[]);
        let (port, quorum) = (pair.0[0].port.to_string(), (sentinels / 2 + 1).to_string());
        let start = |_| {
            let sentinel = RedisServer::sentinel();
            // The usual periods make a failover last ten seconds and more.
            let periods = "SENTINEL DEBUG info-period 200 ping-period 100 ask-period 100 publish-period 200 tilt-trigger 60000";
            sentinel.run(&periods.split(' ').collect::<Vec<_>>());
            sentinel.run(&["SENTINEL", "MONITOR", "main", "127.0.0.1", &port, &quorum]);
            sentinel.run(&[
                "SENTINEL",
                "SET",
                "main",
                "down-after-milliseconds",
                "1000",
                "failover-timeout",
                "4000",
            ]);
            sentinel
        };
        let watched = Self { pair, sentinels: (0..sentinels).map(start).collect() };
        wait_until("the Sentinels know the pair", || watched.primary().is_some());
        watched
    }

    pub fn url(&self) -> String {
        let hosts: Vec<_> =
            self.sentinels.iter().map(|s| format!("127.0.0.1:{}", s.port)).collect();
        format!("redis+sentinel://{}/main", hosts.join(","))
    }

    /// The one that the last Sentinel names.
    pub fn named(&self) -> usize {
        let ask = ["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"];
        let (_, port): (String, u16) = self.sentinels.last().unwrap().query(&ask);
        usize::from(port == self.pair.0[1].port)
    }

    /// Which one is, once all agree and a failover could begin.
    pub fn primary(&self) -> Option<usize> {
        type Fields = std::collections::HashMap<String, String>;
        let sentinel = self.sentinels.last().unwrap();
        let primary: Fields = sentinel.query(&["SENTINEL", "MASTER", "main"]);
        let replicas: Vec<Fields> = sentinel.query(&["SENTINEL", "REPLICAS", "main"]);
        let is_fit =
            |replica: &Fields| replica["flags"] == "slave" && replica["master-link-status"] == "ok";
        let is_calm = primary["flags"] == "master" && replicas.iter().any(is_fit);
        self.pair.primary().filter(|&index| is_calm && index == self.named())
    }

    /// The old primary goes on confirming writes for a while, and they are lost.
    pub fn force_failover(&self) -> bool {
        self.sentinels.last().unwrap().try_query::<()>(&["SENTINEL", "FAILOVER", "main"]).is_ok()
    }
}

/// Three primaries with a third of the slots each. The rest are replicas of them, in order.
pub struct Sharded(pub Vec<RedisServer>);

impl Sharded {
    pub fn start(nodes: usize) -> Self {
        let buses: Vec<_> = (0..nodes).map(|_| free_port().to_string()).collect();
        let start = |bus: &String| {
            let options = [
                "--cluster-enabled",
                "yes",
                "--cluster-port",
                bus,
                "--cluster-node-timeout",
                "1500",
            ];
            RedisServer::start(&[&REPLICATION[..], &options].concat())
        };
        let cluster = Self(buses.iter().map(start).collect());
        for (index, node) in cluster.0.iter().enumerate().take(3) {
            let [first, last] =
                [index * 16384 / 3, (index + 1) * 16384 / 3 - 1].map(|n| n.to_string());
            node.run(&["CLUSTER", "SET-CONFIG-EPOCH", &(index + 1).to_string()]);
            node.run(&["CLUSTER", "ADDSLOTSRANGE", &first, &last]);
        }
        for (index, node) in cluster.0.iter().enumerate() {
            for (other, bus) in cluster.0.iter().zip(&buses).take(index) {
                node.run(&["CLUSTER", "MEET", "127.0.0.1", &other.port.to_string(), bus]);
            }
        }
        for (replica, primary) in cluster.0[3..].iter().zip(&cluster.0) {
            let follow =
                || replica.try_query::<()>(&["CLUSTER", "REPLICATE", &id(primary)]).is_ok();
            wait_until("a replica knows its primary", follow);
            wait_until("it is in step", || replica.info("master_link_status") == "up");
        }
        let is_formed = |node: &RedisServer| {
            node.query::<String>(&["CLUSTER", "INFO"]).contains("cluster_state:ok")
                && node.query::<String>(&["CLUSTER", "NODES"]).matches("slave").count() == nodes - 3
        };
        wait_until("the cluster has formed", || cluster.0.iter().all(is_formed));
        cluster
    }

    pub fn slot(&self, job: &str) -> usize {
        self.0[0].query(&["CLUSTER", "KEYSLOT", job])
    }

    /// A job's name that the primary at `index` has at first.
    pub fn job_on(&self, index: usize) -> String {
        (0..).map(|n| format!("job{n}")).find(|job| self.slot(job) * 3 / 16384 == index).unwrap()
    }
}

pub fn id(node: &RedisServer) -> String {
    node.query(&["CLUSTER", "MYID"])
}
