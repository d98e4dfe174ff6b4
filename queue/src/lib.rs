//! The task protocol and its two brokers.
