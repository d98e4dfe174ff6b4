//! Passwords, ACL users and TLS.

use std::process::Command;

use crate::support::redis_server::{RedisServer, free_port};
use crate::support::*;

const PASSWORD: &str = "hunter2";

/// Runs a whole job with these variables, and finds the password in no output.
fn check_job(site: &mut Site, variables: &[(&'static str, &str)]) {
    site.variables = variables.iter().map(|&(name, value)| (name, value.into())).collect();
    site.variables.extend([("VOLLEY_JOB", "job".into()), ("VOLLEY_LOG", "debug".into())]);
    let lines =
        [SUBMIT, "volley-worker", "volley status", "volley fetch --out results.enc", DECRYPT];
    for line in
        lines.into_iter().chain(["volley cancel", "volley run --help", "volley-worker --help"])
    {
        assert_hidden(&site.succeed(line));
    }
    site.check_answers(site.images());
}

#[track_caller]
fn assert_hidden(outcome: &Outcome) {
    assert!(!format!("{outcome:?}").contains(PASSWORD), "{outcome:?}");
}

#[test]
fn a_password_works_in_the_url_or_beside_it() {
    let (mut site, redis) = (Site::encrypted(1), RedisServer::start(&["--requirepass", PASSWORD]));
    let url = redis.url().replace("//", &format!("//:{PASSWORD}@"));
    check_job(&mut site, &[("VOLLEY_REDIS_URL", &format!("{url}/3"))]);
    check_job(
        &mut site,
        &[("VOLLEY_REDIS_URL", &redis.url()), ("VOLLEY_REDIS_PASSWORD", PASSWORD)],
    );

    site.variables.clear();
    let wrong = url.replace(PASSWORD, &format!("{PASSWORD}x"));
    for program in ["volley status", "volley-worker"] {
        for url in [&wrong, &redis.url()] {
            assert_hidden(&site.start(&format!("{program} --redis {url}")).fails(5, &["password"]));
        }
        assert_hidden(&site.start(&format!("{program} {url}")).fails(2, &["***"]));
        assert_hidden(
            &site.start(&format!("{program} --redis x{url}")).fails(1, &["not of the form"]),
        );
    }
}

#[test]
fn an_acl_user_needs_only_the_documented_rights() {
    let (mut site, redis) = (Site::encrypted(1), RedisServer::start(&[]));
    let password = format!(">{PASSWORD}");
    redis.run(&["ACL", "SETUSER", "volley", "on", &password, "~volley:*", "+@all", "-@dangerous"]);
    redis.run(&["ACL", "SETUSER", "guest", "on", &password, "~other:*", "+@all"]);
    redis.run(&["ACL", "SETUSER", "default", "off"]);
    let url = |user| redis.url().replace("//", &format!("//{user}:{PASSWORD}@"));
    check_job(&mut site, &[("VOLLEY_REDIS_URL", &url("volley"))]);
    let refused = site.start(&format!("volley status --redis {}", url("guest")));
    assert_hidden(&refused.fails(5, &["~volley:*"]));
}

/// Makes `NAME.key` and `NAME.crt`, which is its own authority, and returns their paths.
fn self_signed(site: &Site, name: &str) -> [String; 2] {
    let request = format!(
        "req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.crt -subj /CN={name} \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    );
    let made = Command::new("openssl").args(request.split(' ')).current_dir(site.path("")).output();
    assert!(made.expect("this test needs openssl").status.success());
    ["key", "crt"].map(|ending| site.path(&format!("{name}.{ending}")).display().to_string())
}

#[test]
fn tls_checks_the_certificates_of_both_sides() {
    let mut site = Site::encrypted(1);
    let ([key, certificate], [_, client]) =
        (self_signed(&site, "redis"), self_signed(&site, "client"));
    let port = free_port().to_string();
    let redis = RedisServer::start(
        &[
            ["--tls-port", &port],
            ["--tls-key-file", &key],
            ["--tls-cert-file", &certificate],
            ["--tls-ca-cert-file", &client],
        ]
        .concat(),
    );
    redis.run(&["ACL", "SETUSER", "volley", "on", &format!(">{PASSWORD}"), "~*", "+@all"]);
    let url = format!("rediss://volley:{PASSWORD}@127.0.0.1:{port}");
    for (options, code, words) in [
        ("", 5, ["certificate", "SSL_CERT_FILE"]),
        (" --redis-ca redis.crt", 5, ["client certificate", "--redis-cert"]),
        (
            " --redis-ca redis.crt --redis-cert redis.crt --redis-key redis.key",
            5,
            ["trusts", "--redis-cert"],
        ),
        (
            " --redis-ca redis.crt --redis-cert client.crt --redis-key redis.key",
            5,
            ["not the key", "--redis-key"],
        ),
        (" --redis-cert client.crt", 1, ["client.crt", "no private key"]),
        (" --redis-ca missing.crt", 1, ["missing.crt", "No such file"]),
    ] {
        assert_hidden(
            &site.start(&format!("volley status --redis {url}{options}")).fails(code, &words),
        );
    }
    let shown = [("VOLLEY_REDIS_CERT", "client.crt"), ("VOLLEY_REDIS_KEY", "client.key")];
    let trusting = [("VOLLEY_REDIS_URL", url.as_str()), ("SSL_CERT_FILE", &certificate)];
    check_job(&mut site, &[trusting, shown].concat());

    redis.run(&["CONFIG", "SET", "tls-auth-clients", "no"]);
    site.variables.clear();
    site.succeed(&format!("volley status --redis {url} --redis-ca redis.crt"));
}
