//! The password and the TLS files, read afresh for each connect.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::model::{Password, TlsFiles};

/// More than a bundle of all public roots.
const LARGEST_FILE: u64 = 4 << 20;
/// MQTT's limit.
const LONGEST_PASSWORD: usize = 65_535;

fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut bytes)).map_err(
        |error| {
            format!(
                "cannot read {key} {} ({error}): check its path and permissions",
                path.display()
            )
        },
    )?;
    Ok(bytes)
}

/// Of a file, the first line, also as Windows saves it.
pub(super) fn password(password: &Password) -> Result<String, String> {
    let path = match password {
        Password::Given(password) => return Ok(password.clone()),
        Password::InFile(path) => path,
    };
    let bytes = read("password_file", path)?;
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    match text.lines().next() {
        Some(line) if !is_malformed && (1..=LONGEST_PASSWORD).contains(&line.len()) => {
            Ok(line.into())
        }
        _ => Err(format!(
            "password_file {} holds no password: put it on the first line, and save as UTF-8",
            path.display()
        )),
    }
}

pub(super) fn tls(files: &TlsFiles) -> Result<Arc<ClientConfig>, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &files.ca_file {
        Some(path) => certificates("ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err("there is no usable root certificate: set ca_file to that of the broker's \
                    authority, or install the package ca-certificates"
            .into());
    }
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds for 32-bit ARM and is smaller"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    let Some((cert_file, key_file)) = &files.client else {
        return Ok(Arc::new(config.with_no_client_auth()));
    };
    // The parser's own error could quote the key.
    let key = PrivateKeyDer::from_pem_slice(&read("key_file", key_file)?).map_err(|_| {
        format!(
            "key_file {} holds no private key: give a PEM file without a passphrase",
            key_file.display()
        )
    })?;
    let config = config.with_client_auth_cert(certificates("cert_file", cert_file)?, key);
    config.map(Arc::new).map_err(|error| {
        format!("cert_file and key_file cannot be used ({error}): give an X.509 v3 certificate and its own key")
    })
}

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let bytes = read(key, path)?;
    let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&bytes).collect();
    certificates.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        format!(
            "{key} {} holds no certificate: give a PEM file, with BEGIN CERTIFICATE",
            path.display()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_file_reads_the_same_from_any_editor() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |bytes: &[u8]| {
            std::fs::write(&file, bytes).unwrap();
            password(&Password::InFile(file.path().into()))
        };
        for bytes in [&b"p w"[..], b"p w\n", b"\xEF\xBB\xBFp w\r\n", b"\xFF\xFEp\0 \0w\0\r\0\n\0"] {
            assert_eq!(read(bytes).as_deref(), Ok("p w"));
        }
        for bytes in [&b""[..], b"\n", b"secr\xE9t"] {
            let error = read(bytes).unwrap_err();
            assert!(error.contains("holds no password") && !error.contains("secr"), "{error}");
        }
    }
}
