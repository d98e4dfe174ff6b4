//! Both brokers against their common contract, and the Redis one against its faults.

mod contract;
mod failovers;
mod faults;
mod jobs;
mod leases;
mod store;
mod support;
