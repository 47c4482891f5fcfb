//! Whom a download trusts.

use std::path::Path;

use reqwest::Certificate;
use rustls_native_certs::{load_certs_from_paths, load_native_certs};

/// The system's authorities, the usual public ones, and the user's. They are checked alike on every system.
pub(super) fn trusted() -> Result<Vec<Certificate>, String> {
    // A small container may have no certificates of its own.
    let mut found = webpki_root_certs::TLS_SERVER_ROOT_CERTS.to_vec();
    found.extend(load_native_certs().certs);
    if let Some(file) = std::env::var_os("SSL_CERT_FILE").filter(|file| !file.is_empty()) {
        let own = load_certs_from_paths(Some(Path::new(&file)), None).certs;
        if own.is_empty() {
            return Err(format!("SSL_CERT_FILE ({}) holds no PEM certificate; correct or unset it", file.display()));
        }
        found.extend(own);
        // `load_native_certs` takes that file in place of the system's folder. curl takes both.
        found.extend(
            openssl_probe::candidate_cert_dirs().flat_map(|folder| load_certs_from_paths(None, Some(folder)).certs),
        );
    }
    // One certificate that cannot be parsed would make the client refuse them all.
    found.retain(|certificate| rustls::RootCertStore::empty().add(certificate.clone()).is_ok());
    found.iter().map(|certificate| Certificate::from_der(certificate).map_err(|cause| cause.to_string())).collect()
}
