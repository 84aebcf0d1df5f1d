//! The connection to NATS: its TLS and credentials, and a log line that says why it cannot be made.

use std::{collections::HashSet, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use async_nats::{
    Client, ConnectOptions, Event, ServerAddr,
    rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;

use crate::config::{Nats, Settings};

const FORM: &str = "the setting nats.url is not a URL like nats://HOST:4222 or tls://USER:PASSWORD@HOST:4222, or a \
                    comma-separated list of them; percent-encode special characters in a password";

/// Finds what is wrong with the settings and their files, without connecting.
pub fn check(settings: &Settings) -> Result<()> {
    read(settings).map(drop)
}

/// Returns at once, and keeps connecting in the background: nothing that a user does waits for NATS.
pub async fn connect(settings: &Settings) -> Result<Client> {
    let (servers, options) = read(settings)?;
    let options = options
        .name("tallygate")
        .retry_on_initial_connect()
        .max_reconnects(None)
        .ping_interval(Duration::from_secs(5))
        .reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.min(20) as u64));
    with_reports(options).connect(servers).await.context("cannot use the setting nats.url")
}

/// The servers come back without their credentials, so that no message of the library can hold one.
fn read(settings: &Settings) -> Result<(Vec<ServerAddr>, ConnectOptions)> {
    let (mut servers, mut logins) = (Vec::new(), HashSet::new());
    for text in settings.nats_url()?.split(',') {
        let mut url = text.trim().parse::<ServerAddr>().ok().context(FORM)?.into_inner();
        // After a bare `/`, `?` or `#` in a password, its start would be taken for the host.
        let bare = matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none();
        ensure!(bare && url.has_host() && matches!(url.scheme(), "nats" | "tls"), FORM);
        if !url.username().is_empty() || url.password().is_some() {
            logins.insert((decoded(url.username())?, url.password().map(decoded).transpose()?));
        }
        url.set_password(None).and_then(|()| url.set_username("")).ok().context(FORM)?;
        servers.push(ServerAddr::from_url(url)?);
    }
    ensure!(logins.len() <= 1, "the URLs in nats.url hold different credentials; one set is used for all servers");
    let options = with_tls(ConnectOptions::new(), &settings.nats)?;
    let options = match (logins.into_iter().next(), &settings.nats.credentials_file) {
        (Some(_), Some(_)) => bail!("both nats.url and nats.credentials_file hold credentials; keep one"),
        (Some((user, Some(password))), None) => options.user_and_password(user, password),
        (Some((token, None)), None) => options.token(token),
        (None, Some(file)) => {
            let text = contents("credentials_file", file)?;
            let options = options.credentials(&String::from_utf8_lossy(&text)).ok();
            options.with_context(|| format!("nats.credentials_file {} holds no user JWT and seed", file.display()))?
        }
        (None, None) => options,
    };
    Ok((servers, options))
}

fn decoded(text: &str) -> Result<String> {
    Ok(percent_decode_str(text).decode_utf8().ok().context(FORM)?.into())
}

/// The library reads these files anew for each connection, which picks up a renewed certificate.
fn with_tls(mut options: ConnectOptions, nats: &Nats) -> Result<ConnectOptions> {
    for (name, file) in [("ca_file", &nats.ca_file), ("cert_file", &nats.cert_file)] {
        let Some(file) = file else { continue };
        let found = CertificateDer::from_pem_slice(&contents(name, file)?).is_ok();
        ensure!(found, "nats.{name} {} holds no certificate in PEM", file.display());
    }
    if let Some(file) = &nats.ca_file {
        options = options.add_root_certificates(file.clone());
    }
    match (&nats.cert_file, &nats.key_file) {
        (Some(certificate), Some(key)) => {
            let found = PrivateKeyDer::from_pem_slice(&contents("key_file", key)?).is_ok();
            ensure!(found, "nats.key_file {} holds no unencrypted private key in PEM", key.display());
            Ok(options.add_client_certificate(certificate.clone(), key.clone()))
        }
        (None, None) => Ok(options),
        _ => bail!("nats.cert_file and nats.key_file must be set together"),
    }
}

fn contents(name: &str, file: &Path) -> Result<Vec<u8>> {
    std::fs::read(file).with_context(|| format!("cannot read nats.{name} {}", file.display()))
}

/// Logs each cause once for each outage. The library's events give only the kind of a failure, such as "IO error" for
/// an unknown authority; the whole cause is in the list of servers that it shows before each try.
fn with_reports(options: ConnectOptions) -> ConnectOptions {
    let reported = Arc::new(Mutex::new(HashSet::new()));
    let since_connected = reported.clone();
    options
        .reconnect_to_server_callback(move |servers, _| {
            for known in servers {
                let server = format!("{}:{}", known.addr.host(), known.addr.port());
                if let Some(cause) = known.last_error
                    && reported.lock().insert((server.clone(), cause.clone()))
                {
                    tracing::warn!(server, cause, "cannot connect to NATS");
                }
            }
            std::future::ready(None)
        })
        .event_callback(move |event| {
            match event {
                Event::Connected => {
                    since_connected.lock().clear();
                    tracing::info!("connected to NATS");
                }
                Event::ServerError(cause) if since_connected.lock().insert((String::new(), cause.to_string())) => {
                    tracing::warn!(%cause, "NATS refuses this node");
                }
                _ => {}
            }
            std::future::ready(())
        })
}
