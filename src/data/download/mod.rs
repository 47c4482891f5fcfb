//! One HTTP download that cannot hang.

mod certificates;
mod proxy;

use std::error::Error;
use std::io::Read;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use reqwest::blocking::{Client, Response};
use reqwest::header::LOCATION;
use reqwest::redirect::Policy;
use reqwest::{Proxy, Url};

use crate::Progress;
use proxy::Route;

const DEFAULT_PATIENCE_SECONDS: f64 = 30.0;
const MOST_REDIRECTS: usize = 10;

enum News {
    Notice(String),
    Length(u64),
    Bytes(Vec<u8>),
    End(Result<(), String>),
}

/// Gives up after `ACVI_TIMEOUT` seconds without a byte. A limit on the whole transfer would fail
/// slow lines that work, so the reading happens on a thread that can be left behind.
pub(crate) fn get(url: &str, limit: u64, task: &str, progress: &dyn Progress) -> Result<Vec<u8>, String> {
    let patience =
        std::env::var("ACVI_TIMEOUT").ok().and_then(|text| text.parse().ok()).unwrap_or(DEFAULT_PATIENCE_SECONDS);
    let (sender, news) = mpsc::sync_channel(16);
    let url = url.to_owned();
    std::thread::spawn(move || drop(sender.send(News::End(stream(&url, &sender).map_err(|cause| explain(&*cause))))));
    let mut bytes = Vec::new();
    let mut length = 0;
    let mut last_heard = Instant::now();
    while !progress.interrupted() {
        match news.recv_timeout(Duration::from_millis(100)) {
            Ok(News::Notice(message)) => progress.notice(&message),
            Ok(News::Length(total)) => length = total,
            Ok(News::Bytes(chunk)) => {
                bytes.extend(chunk);
                last_heard = Instant::now();
                progress.advance(task, bytes.len() as u64, length);
            }
            Ok(News::End(outcome)) => return outcome.map(|()| bytes),
            Err(RecvTimeoutError::Timeout) if last_heard.elapsed().as_secs_f64() < patience => {}
            Err(_) => return Err(format!("stalled for {patience} s")),
        }
        if length.max(bytes.len() as u64) > limit {
            return Err("far larger than the real file".into());
        }
    }
    Err("interrupted".into())
}

fn stream(url: &str, sender: &SyncSender<News>) -> Result<(), Box<dyn Error>> {
    let mut reader = follow(Url::parse(url)?, sender)?;
    sender.send(News::Length(reader.content_length().unwrap_or(0)))?;
    loop {
        let mut chunk = vec![0; 1 << 16];
        match reader.read(&mut chunk)? {
            0 => return Ok(()),
            count => chunk.truncate(count),
        }
        sender.send(News::Bytes(chunk))?;
    }
}

/// Redirects are followed here, because each may need another proxy.
fn follow(mut url: Url, sender: &SyncSender<News>) -> Result<Response, Box<dyn Error>> {
    for _ in 0..=MOST_REDIRECTS {
        let route = proxy::route(&url)?;
        if let Route::Beside(variable) = route {
            let host = url.host_str().unwrap_or_default();
            let scheme = url.scheme();
            let notice =
                format!("going to {host} directly: {variable} does not cover {scheme}, and {scheme}_proxy is not set");
            sender.send(News::Notice(notice))?;
        }
        let on_the_way = |cause: String| match route {
            Route::Through { variable, .. } => format!("{cause}, through the proxy in {variable}"),
            _ => cause,
        };
        let response = client(&url, &route)?.get(url.clone()).send().map_err(|cause| on_the_way(explain(&cause)))?;
        match response.headers().get(LOCATION) {
            _ if response.status().is_success() => return Ok(response),
            Some(next) if response.status().is_redirection() => url = url.join(next.to_str()?)?,
            _ => return Err(on_the_way(format!("status {}", response.status())).into()),
        }
    }
    Err("too many redirects".into())
}

fn client(url: &Url, route: &Route) -> Result<Client, Box<dyn Error>> {
    let mut builder = Client::builder().no_proxy().redirect(Policy::none()).timeout(None);
    let mut uses_tls = url.scheme() == "https";
    if let Route::Through { proxy, .. } = route {
        builder = builder.proxy(Proxy::all(proxy)?);
        uses_tls |= proxy.starts_with("https:");
    }
    builder = builder.tls_certs_only(if uses_tls { certificates::trusted()? } else { Vec::new() });
    Ok(builder.user_agent(concat!("acvi/", env!("CARGO_PKG_VERSION"))).build()?)
}

/// The innermost cause says the most.
fn explain(error: &(dyn Error + 'static)) -> String {
    match error.source() {
        Some(cause) => explain(cause),
        None => {
            error.to_string().replace("UnknownIssuer", "its issuer is unknown; give that certificate in SSL_CERT_FILE")
        }
    }
}
