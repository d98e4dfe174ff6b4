//! From a store's URL to a client for it, with the credentials in its cloud's usual variables.

use crate::{Error, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use std::path::PathBuf;
use url::Url;

/// Begins the name of each job's folder, so that no job's name can mean somebody's own files.
pub(super) const JOB_FOLDER: &str = "volley-job-";
/// For one chunk. The usual 30 seconds would make a slow link a broken one.
const REQUEST_TIMEOUT: &str = "300s";
/// A variable with one of these in its name holds something that no message may quote.
const SECRET_NAMES: [&str; 5] = ["KEY", "SECRET", "TOKEN", "PASSWORD", "SAS"];

pub(super) struct Location {
    /// It holds no credentials, so it may be shown and stored.
    pub url: String,
    pub client: Box<dyn ObjectStore>,
    pub prefix: Path,
    /// Of a `file://` store.
    pub folder: Option<PathBuf>,
    secrets: Vec<String>,
}

impl Location {
    pub fn parse(text: &str) -> Result<Self> {
        // The text is never quoted: someone may have put a secret in it.
        let invalid = || {
            Error::Invalid(
                "the store's URL is not of the form file:///folder, s3://bucket[/folder], \
                 gs://bucket[/folder] or az://container[/folder]. Credentials go in the cloud's own \
                 variables, such as AWS_ACCESS_KEY_ID, and another server's address in AWS_ENDPOINT_URL"
                    .into(),
            )
        };
        let url = Url::parse(text).map_err(|_| invalid())?;
        let has_login = !url.username().is_empty() || url.password().is_some();
        let has_more = url.port().is_some() || url.query().is_some() || url.fragment().is_some();
        if has_login || has_more || !text.contains("://") {
            return Err(invalid());
        }
        let (family, folder) = match (url.scheme(), url.has_host()) {
            ("file", false) => ("", Some(url.to_file_path().map_err(|()| invalid())?)),
            ("s3", true) => ("AWS_", None),
            ("gs", true) => ("GOOGLE_", None),
            ("az", true) => ("AZURE_", None),
            _ => return Err(invalid()),
        };
        let variables = if folder.is_some() { Vec::new() } else { variables(family) };
        let is_secret = |name: &str| SECRET_NAMES.iter().any(|part| name.contains(part));
        let secrets: Vec<_> =
            variables.iter().filter(|(name, _)| is_secret(name)).map(|v| v.1.clone()).collect();
        let shown = url.as_str().trim_end_matches('/').to_owned();
        let client = client(&url, &variables).map_err(|error| {
            let cause = hide(&secrets, error.to_string());
            Error::StoreRefused { store: shown.clone(), cause }
        })?;
        let prefix = Path::from_url_path(url.path()).map_err(|_| invalid())?;
        Ok(Self { url: shown, client, prefix, folder, secrets })
    }

    pub fn refused(&self, cause: String) -> Error {
        Error::StoreRefused { store: self.url.clone(), cause }
    }

    pub fn unavailable(&self, cause: String) -> Error {
        Error::StoreUnavailable { store: self.url.clone(), cause }
    }

    /// A server may quote the access key that it refuses, and a URL's query may be a signature.
    pub fn without_secrets(&self, message: String) -> String {
        let before_query = |word| match str::split_once(word, '?') {
            Some((url, _)) if url.contains("://") => url,
            _ => word,
        };
        hide(&self.secrets, message.split(' ').map(before_query).collect::<Vec<_>>().join(" "))
    }
}

fn hide(secrets: &[String], message: String) -> String {
    // Hiding a value such as `1` or `true` would only garble the message.
    secrets.iter().filter(|secret| secret.len() > 4).fold(message, |text, s| text.replace(s, "***"))
}

/// Compose passes on an unset variable as an empty one, which must not count as a credential.
fn variables(family: &str) -> Vec<(String, String)> {
    let text =
        std::env::vars_os().filter_map(|(k, v)| k.into_string().ok().zip(v.into_string().ok()));
    let is_ours = |name: &str| name.starts_with(family) || name == "IDENTITY_ENDPOINT";
    text.filter(|(name, value)| is_ours(name) && !value.is_empty()).collect()
}

fn client(url: &Url, variables: &[(String, String)]) -> object_store::Result<Box<dyn ObjectStore>> {
    // An error only means that a provider is installed already.
    #[allow(deprecated, reason = "rediss:// uses it too, and the other provider is slow to build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    // Whoever writes http:// into an endpoint has allowed it.
    let is_http = |(name, value): &(String, String)| {
        name.contains("ENDPOINT") && value.starts_with("http://")
    };
    let allow_http = variables.iter().any(is_http).to_string();

    macro_rules! cloud {
        ($builder:ty, $key:ident) => {{
            // Retrying is left to `Patience`, which also warns and heeds Ctrl-C.
            let mut builder = <$builder>::new()
                .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
                .with_config($key::Client(ClientConfigKey::Timeout), REQUEST_TIMEOUT)
                .with_config($key::Client(ClientConfigKey::AllowHttp), allow_http);
            for (name, value) in variables {
                if let Ok(key) = name.to_ascii_lowercase().parse() {
                    builder = builder.with_config(key, value);
                }
            }
            Box::new(builder.with_url(url.as_str()).build()?)
        }};
    }
    Ok(match url.scheme() {
        "s3" => cloud!(AmazonS3Builder, AmazonS3ConfigKey),
        "gs" => cloud!(GoogleCloudStorageBuilder, GoogleConfigKey),
        "az" => cloud!(MicrosoftAzureBuilder, AzureConfigKey),
        _ => Box::new(LocalFileSystem::new().with_fsync(true)),
    })
}
