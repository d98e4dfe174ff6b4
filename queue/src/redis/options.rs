//! How to reach Redis and the store, and what Redis's URL means.

use crate::{Error, Result};
use redis::{
    Client, ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, TlsCertificates,
};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

const SENTINEL_PORT: u16 = 26379;

/// How to reach Redis. It has no `Debug`, so no log can show the password.
#[non_exhaustive]
pub struct RedisOptions {
    url: String,
    /// Used when the URL has none.
    pub password: Option<String>,
    /// For Sentinels that ask for another password than Redis does.
    pub sentinel_password: Option<String>,
    /// A PEM file with the certificate that this client shows under TLS.
    pub client_certificate: Option<PathBuf>,
    /// A PEM file with that certificate's key, unless it is in the same file.
    pub client_key: Option<PathBuf>,
    /// A PEM file with the authorities to trust, in place of the system's.
    pub certificate_authority: Option<PathBuf>,
    /// Where new jobs keep their data, in place of Redis: `file:///folder`, `s3://bucket/folder`,
    /// `gs://...` or `az://...`. No other store is ever used, whatever a job says.
    pub store: Option<String>,
    /// How long to keep trying to make the first connection.
    pub first_patience: Duration,
    /// How long to keep trying later on, while Redis or the store is away or full.
    pub patience: Duration,
    /// Once this is set, nothing is tried twice.
    pub interrupted: Arc<AtomicBool>,
}

/// What a URL names.
pub(super) struct Target {
    /// The login, the database and the TLS settings, which hold for every server.
    pub login: ConnectionInfo,
    pub servers: Vec<ConnectionAddr>,
    /// If there is one, the servers are Sentinels, which know the primary under this name.
    pub primary_name: Option<String>,
}

/// The parser's own message is left out: it may quote a piece of the password.
fn invalid_url() -> Error {
    Error::Invalid(
        "the Redis URL is not of the form redis://[[user]:password@]host[:port][,...][/database] or \
         redis+sentinel://[[user]:password@]host[:port][,...]/name[/database], with rediss for TLS. \
         Percent-encode special characters in a password, or put it in VOLLEY_REDIS_PASSWORD"
            .into(),
    )
}

impl RedisOptions {
    /// For `redis://[[user]:password@]host[:port][/database]`, or `rediss://` for TLS. Several hosts,
    /// parted by commas, are nodes of one cluster, or a primary and its replicas. After
    /// `redis+sentinel://` they are Sentinels, and `/name` follows them.
    pub fn new(url: &str) -> Self {
        Self {
            url: url.into(),
            password: None,
            sentinel_password: None,
            client_certificate: None,
            client_key: None,
            certificate_authority: None,
            store: None,
            first_patience: Duration::ZERO,
            patience: Duration::from_secs(600),
            interrupted: Arc::default(),
        }
    }

    pub(super) fn target(&self) -> Result<Target> {
        let (scheme, rest) = self.url.split_once("://").ok_or_else(invalid_url)?;
        let (credentials, rest) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
        // An unescaped `/`, `?` or `#` in a password would turn its first half into the address.
        if credentials.contains(['/', '?']) || self.url.contains('#') {
            return Err(invalid_url());
        }
        let (hosts, mut path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (mut scheme, mut primary_name) = (scheme, None);
        if let Some(transport) = scheme.strip_suffix("+sentinel") {
            let named = path.strip_prefix('/').unwrap_or_default();
            let (name, database) = named.split_at(named.find(['/', '?']).unwrap_or(named.len()));
            if name.is_empty() {
                return Err(invalid_url());
            }
            (scheme, primary_name, path) = (transport, Some(name.to_owned()), database);
        }

        let parse = |host: &str| {
            let has_port = host.rsplit(']').next().is_some_and(|end| end.contains(':'));
            let needs_port = primary_name.is_some() && !has_port;
            let port = if needs_port { format!(":{SENTINEL_PORT}") } else { String::new() };
            let url = format!("{scheme}://{credentials}{host}{port}{path}");
            self.complete(url.as_str().into_connection_info().map_err(|_| invalid_url())?)
        };
        let mut infos = hosts.split(',').map(parse).collect::<Result<Vec<_>>>()?;
        let servers = infos.iter().map(|info| info.addr().clone()).collect();
        Ok(Target { login: infos.swap_remove(0), servers, primary_name })
    }

    fn complete(&self, mut info: ConnectionInfo) -> Result<ConnectionInfo> {
        if let (None, Some(password)) = (info.redis_settings().password(), &self.password) {
            let settings = info.redis_settings().clone().set_password(password);
            info = info.set_redis_settings(settings);
        }
        let tcp = info.tcp_settings().clone().set_nodelay(true);
        let info = info.set_tcp_settings(tcp);
        let Some(certificates) = self.certificates()? else { return Ok(info) };
        if !matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
            return Err(Error::Invalid("certificates need TLS. Begin the URL with rediss".into()));
        }
        let client = Client::build_with_tls(info, certificates).map_err(|error| {
            Error::Invalid(format!("cannot use the certificates for Redis: {error}"))
        })?;
        Ok(client.get_connection_info().clone())
    }

    fn certificates(&self) -> Result<Option<TlsCertificates>> {
        let client_tls = match (&self.client_certificate, &self.client_key) {
            (None, None) => None,
            (None, Some(_)) => return Err(Error::Invalid("--redis-key needs --redis-cert".into())),
            (Some(certificate), key) => Some(ClientTlsConfig {
                client_cert: read_pem(certificate, "CERTIFICATE")?,
                client_key: read_pem(key.as_ref().unwrap_or(certificate), "PRIVATE KEY")?,
            }),
        };
        let root_cert =
            self.certificate_authority.as_ref().map(|path| read_pem(path, "CERTIFICATE"));
        let root_cert = root_cert.transpose()?;
        let is_any = client_tls.is_some() || root_cert.is_some();
        Ok(is_any.then_some(TlsCertificates { client_tls, root_cert }))
    }
}

fn read_pem(path: &PathBuf, label: &str) -> Result<Vec<u8>> {
    let unusable =
        |cause| Error::Invalid(format!("cannot use {} for TLS: {cause}", path.display()));
    let bytes = std::fs::read(path).map_err(|error| unusable(error.to_string()))?;
    let text = String::from_utf8_lossy(&bytes);
    if !text.contains(&format!("{label}-----")) {
        let what = label.to_lowercase();
        return Err(unusable(format!(
            "it holds no {what} in PEM form. --redis-cert and --redis-ca take certificates, and \
             --redis-key the key"
        )));
    }
    if label != "CERTIFICATE" && text.contains("ENCRYPTED") {
        return Err(unusable("the key has a passphrase. Remove it with `openssl pkey`".into()));
    }
    Ok(bytes)
}

#[cfg(test)]
#[test]
fn a_url_names_servers_or_sentinels() {
    let read = |url| {
        let target = RedisOptions::new(url).target().ok()?;
        let servers: Vec<_> = target.servers.iter().map(ToString::to_string).collect();
        let name = target.primary_name.unwrap_or_default();
        Some(format!("{} {name} {}", servers.join(" "), target.login.redis_settings().db()))
    };
    assert_eq!(read("redis://a").unwrap(), "a:6379  0");
    assert_eq!(read("rediss://u:p,q@a:1,b/3").unwrap(), "a:1 b:6379  3");
    assert_eq!(read("redis+sentinel://:p@a,b:2/main/4").unwrap(), "a:26379 b:2 main 4");
    assert_eq!(read("unix:///run/redis.sock").unwrap(), "/run/redis.sock  0");
    for wrong in ["redis+sentinel://a", "redis+sentinel://a/", "redis://a,", "http+sentinel://a/b"]
    {
        assert_eq!(read(wrong), None, "{wrong}");
    }
}
