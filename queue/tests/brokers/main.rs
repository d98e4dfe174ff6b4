//! Both brokers against their common contract, and the Redis one against its faults.

mod contract;
mod faults;
mod jobs;
mod leases;
mod support;
