//! The way that a download takes, and whom it trusts, against servers on loopback.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Output;
use std::sync::{Arc, Mutex};

use rustls::pki_types::PrivatePkcs8KeyDer;

use crate::support::servers::{answer, head, listen, serve};
use crate::support::{Scratch, assert_error, assert_has, stderr};

/// Only the mirror answers so, which shows that a request got through.
const ARRIVED: &str = "404 Not Found";

fn fetch(mirror: &str, variables: &[(&str, &str)]) -> Output {
    Scratch::new()
        .command(&format!("data fetch mnist --mirror {mirror}"))
        .envs(variables.iter().copied())
        .output()
        .unwrap()
}

fn http_mirror() -> String {
    serve(|_, stream| answer(stream, ARRIVED, 0, b""))
}

/// A mirror, and the certificate of the authority that signed its own.
fn https_mirror() -> (String, String) {
    let mut authority = rcgen::CertificateParams::default();
    authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
    let issuer = rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap()).unwrap();
    let key = rcgen::KeyPair::generate().unwrap();
    let own = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &issuer).unwrap();
    let config = rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = Arc::new(
        config.with_single_cert(vec![own.into()], PrivatePkcs8KeyDer::from(key.serialize_der()).into()).unwrap(),
    );
    let address = listen(move |stream| {
        let mut stream = rustls::StreamOwned::new(rustls::ServerConnection::new(config.clone()).unwrap(), stream);
        head(&mut stream);
        answer(&mut stream, ARRIVED, 0, b"");
    });
    (format!("https://{address}"), issuer.pem())
}

/// A proxy that keeps what it was asked.
struct Proxy {
    address: String,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    fn new(handle: fn(TcpStream, &dyn Fn(String))) -> Self {
        let asked = Arc::new(Mutex::new(Vec::new()));
        let log = asked.clone();
        Self { address: listen(move |stream| handle(stream, &|request| log.lock().unwrap().push(request))), asked }
    }

    /// Tunnels, and answers any other request itself.
    fn http() -> Self {
        Self::new(|mut stream, log| {
            let request = head(&mut stream);
            log(request.clone());
            match request.strip_prefix("CONNECT ") {
                Some(rest) => relay(stream, rest.split(' ').next().unwrap(), b"HTTP/1.1 200 OK\r\n\r\n"),
                None => answer(&mut stream, "418 Teapot", 0, b""),
            }
        })
    }

    fn socks5() -> Self {
        Self::new(|mut stream, log| {
            let mut bytes = [0; 300];
            assert!(stream.read(&mut bytes).unwrap() > 2 && bytes[0] == 5);
            stream.write_all(&[5, 0]).unwrap();
            let length = stream.read(&mut bytes).unwrap();
            let (host, port) = bytes[4..length].split_at(length - 6);
            let host = if bytes[3] == 3 {
                String::from_utf8_lossy(&host[1..]).into()
            } else {
                crate::support::formats::join(host, ".")
            };
            let target = format!("{host}:{}", u16::from_be_bytes([port[0], port[1]]));
            log(target.clone());
            relay(stream, &target, &[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]);
        })
    }

    fn take(&self) -> String {
        std::mem::take(&mut *self.asked.lock().unwrap()).join("\n")
    }
}

fn relay(mut client: TcpStream, target: &str, greeting: &[u8]) {
    let port = target.strip_prefix("127.0.0.1:").or(target.strip_prefix("localhost:")).expect("a target on loopback");
    let mut server = TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
    client.write_all(greeting).unwrap();
    let (mut from_client, mut to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
    std::thread::spawn(move || std::io::copy(&mut from_client, &mut to_server));
    let _ = std::io::copy(&mut server, &mut client);
}

#[test]
fn plain_http_is_sent_to_its_proxy_whole() {
    let (mirror, proxy) = (http_mirror(), Proxy::http());
    for variable in ["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"] {
        let output = fetch(&mirror, &[(variable, &format!("me:p%40ss@{}", proxy.address))]);
        assert_error(&output, 1, &["418", "through the proxy in"]);
        assert_has(
            &proxy.take(),
            &[&format!("GET {mirror}/train-images-idx3-ubyte.gz HTTP/1.1"), "Basic bWU6cEBzcw=="],
        );
        assert!(!stderr(&output).contains("p%40ss"));
    }
    let other = Proxy::http();
    fetch(&mirror, &[("ALL_PROXY", &other.address), ("http_proxy", &proxy.address)]);
    assert!(other.take().is_empty() && !proxy.take().is_empty());
}

#[test]
fn a_proxy_for_one_scheme_is_left_for_the_other_with_a_notice() {
    let (proxy, (secure, authority), scratch) = (Proxy::http(), https_mirror(), Scratch::new());
    let output = fetch(&http_mirror(), &[("HTTPS_PROXY", &proxy.address)]);
    assert_has(&stderr(&output), &[ARRIVED, "directly", "http_proxy is not set"]);
    assert_eq!(proxy.take(), "");
    // A redirect is routed afresh.
    let location = format!("302 Found\r\nLocation: {secure}/file");
    let redirecting = serve(move |_, stream| answer(stream, &location, 0, b""));
    let trusted = scratch.write("authority.pem", authority);
    let output = fetch(&redirecting, &[("HTTPS_PROXY", &proxy.address), ("SSL_CERT_FILE", trusted.to_str().unwrap())]);
    assert_error(&output, 1, &[ARRIVED]);
    assert_has(&proxy.take(), &[&secure.replace("https://", "CONNECT ")]);
}

#[test]
fn socks_proxies_are_used() {
    let (mirror, proxy) = (http_mirror(), Proxy::socks5());
    for (scheme, mirror) in [("socks5", mirror.clone()), ("socks5h", mirror.replace("127.0.0.1", "localhost"))] {
        assert_error(&fetch(&mirror, &[("ALL_PROXY", &format!("{scheme}://{}", proxy.address))]), 1, &[ARRIVED]);
        assert_eq!(proxy.take(), mirror.replace("http://", ""));
    }
}

#[test]
fn no_proxy_takes_spaces_domains_and_networks() {
    let (by_address, proxy) = (http_mirror(), Proxy::http());
    let by_name = by_address.replace("127.0.0.1", "localhost");
    for (mirror, list, exempt) in [
        (&by_address, "example.org, 127.0.0.1", true),
        (&by_address, "example.org 127.0.0.0/8", true),
        (&by_address, "*", true),
        (&by_address, "0.1,127.0.0.10,10.0.0.0/8", false),
        (&by_name, " .LocalHost ,", true),
        (&by_name, "host, .", false),
    ] {
        let output = fetch(mirror, &[("http_proxy", &proxy.address), ("NO_PROXY", list)]);
        assert_error(&output, 1, &[if exempt { ARRIVED } else { "418" }]);
    }
}

#[test]
fn a_proxy_that_cannot_be_used_is_never_gone_round() {
    let (mirror, silent) = (Proxy::http(), listen(drop));
    for address in
        [&format!("ftp://{silent}"), "http://127.0.0.1:port", "http://", &silent, &format!("socks5://{silent}")]
    {
        assert_error(&fetch(&format!("http://{}", mirror.address), &[("all_proxy", address)]), 1, &["all_proxy"]);
        assert_eq!(mirror.take(), "");
    }
}

#[test]
fn an_authority_is_trusted_only_if_it_is_given() {
    let ((mirror, authority), scratch) = (https_mirror(), Scratch::new());
    let with_file =
        |name: &str, text: &str| fetch(&mirror, &[("SSL_CERT_FILE", scratch.write(name, text).to_str().unwrap())]);
    assert_error(&fetch(&mirror, &[]), 1, &["certificate"]);
    assert_error(&with_file("other.pem", &https_mirror().1), 1, &["certificate"]);
    assert_error(&with_file("own.pem", &authority), 1, &[ARRIVED]);
    assert_error(&with_file("notes.txt", "hello"), 1, &["notes.txt", "no PEM certificate"]);
}

#[test]
fn the_systems_store_is_trusted() {
    let ((mirror, authority), scratch) = (https_mirror(), Scratch::new());
    scratch.write("store/company.pem", authority);
    assert_error(&fetch(&mirror, &[("SSL_CERT_DIR", scratch.path("store").to_str().unwrap())]), 1, &[ARRIVED]);
}
