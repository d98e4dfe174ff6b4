//! Metrics in Prometheus's text format, and a health check, over HTTP. Both binaries use this. It is
//! no part of the library's promised interface.

mod http;
mod page;
pub(crate) mod tasks;

pub use http::{Endpoints, listen};
pub use page::Page;
use volley_queue::Traffic;

/// What a process is waiting for, if anything.
pub fn trouble(traffic: Option<Traffic>) -> Option<&'static str> {
    match traffic {
        None | Some(Traffic { waits_for_redis: true, .. }) => Some("waiting for Redis"),
        Some(Traffic { waits_for_store: true, .. }) => Some("waiting for the store"),
        Some(_) => None,
    }
}

pub(crate) fn worker_page(traffic: Traffic) -> String {
    let mut page = Page::default();
    tasks::describe(&mut page);
    page.counter("volley_worker_bytes_total", "Bytes of keys, models and ciphertexts moved.")
        .sample(&[("direction", "read")], traffic.bytes_read)
        .sample(&[("direction", "written")], traffic.bytes_written);
    page.counter(
        "volley_worker_request_retries_total",
        "Requests made again to a server that was away or full.",
    )
    .sample(&[("server", "redis")], traffic.redis_retries)
    .sample(&[("server", "store")], traffic.store_retries);
    page.into_text()
}
