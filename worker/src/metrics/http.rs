//! Just enough HTTP for a scraper and a probe: one `GET` for each connection.

use anyhow::Context;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

const SILENCE_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_REQUEST_BYTES: u64 = 16 << 10;
const MOST_CONNECTIONS: usize = 32;

/// What is served.
pub trait Endpoints: Send + Sync + 'static {
    /// For `/metrics`.
    fn metrics(&self) -> String;

    /// For `/healthz`: what is wrong, if anything.
    fn trouble(&self) -> Option<&'static str>;
}

/// Serves in the background until the process ends. `:PORT` means every interface.
pub fn listen(address: &str, endpoints: Arc<dyn Endpoints>) -> anyhow::Result<()> {
    let host = if address.starts_with(':') { "0.0.0.0" } else { "" };
    let listener = TcpListener::bind(format!("{host}{address}")).with_context(|| {
        format!("cannot serve metrics on {address}. Give --metrics a free HOST:PORT, such as 127.0.0.1:9464")
    })?;
    tracing::info!("serving metrics on http://{}/metrics", listener.local_addr()?);
    std::thread::Builder::new().spawn(move || {
        let open_connections = Arc::new(());
        loop {
            match listener.accept() {
                Ok((stream, _)) if Arc::strong_count(&open_connections) <= MOST_CONNECTIONS => {
                    let (endpoints, counted) = (endpoints.clone(), open_connections.clone());
                    let _ = std::thread::Builder::new().spawn(move || {
                        let _client_left = answer(&stream, &*endpoints);
                        drop(counted);
                    });
                }
                Ok(_) => {}
                Err(_) => std::thread::sleep(Duration::from_millis(100)),
            }
        }
    })?;
    Ok(())
}

fn answer(mut stream: &TcpStream, endpoints: &dyn Endpoints) -> io::Result<()> {
    stream.set_read_timeout(Some(SILENCE_TIMEOUT))?;
    stream.set_write_timeout(Some(SILENCE_TIMEOUT))?;
    let mut lines = BufReader::new(stream.take(MOST_REQUEST_BYTES)).lines();
    let request = lines.next().transpose()?.unwrap_or_default();
    // Closing a socket with unread headers would reset it.
    while lines.next().transpose()?.is_some_and(|header| !header.is_empty()) {}

    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next(), words.next());
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => ("200 OK", endpoints.metrics()),
        (Some("GET" | "HEAD"), Some("/healthz" | "/health")) => match endpoints.trouble() {
            None => ("200 OK", "ok\n".into()),
            Some(trouble) => ("503 Service Unavailable", format!("{trouble}\n")),
        },
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "Try /metrics or /healthz\n".into()),
        _ => ("405 Method Not Allowed", "Only GET is served\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + if method == Some("HEAD") { "" } else { &body }).as_bytes())
}
