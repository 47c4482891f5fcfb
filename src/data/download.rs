//! One HTTP download that cannot hang.

use std::io::Read;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use crate::Progress;

const DEFAULT_PATIENCE_SECONDS: f64 = 30.0;

enum News {
    Length(u64),
    Bytes(Vec<u8>),
    End(Result<(), String>),
}

/// Gives up after `ACVI_TIMEOUT` seconds without a byte. A limit on the whole transfer would fail
/// slow lines that work, so the reading happens on a thread that can be left behind.
pub fn get(url: &str, limit: u64, task: &str, progress: &dyn Progress) -> Result<Vec<u8>, String> {
    let patience =
        std::env::var("ACVI_TIMEOUT").ok().and_then(|text| text.parse().ok()).unwrap_or(DEFAULT_PATIENCE_SECONDS);
    let ((sender, news), url) = (mpsc::sync_channel(16), url.to_owned());
    std::thread::spawn(move || drop(sender.send(News::End(stream(&url, &sender).map_err(|cause| cause.to_string())))));
    let (mut bytes, mut length, mut last_heard) = (Vec::new(), 0, Instant::now());
    while !progress.interrupted() {
        match news.recv_timeout(Duration::from_millis(100)) {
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

/// The default agent honours the usual proxy variables.
fn stream(url: &str, sender: &SyncSender<News>) -> Result<(), Box<dyn std::error::Error>> {
    let body = ureq::get(url).call()?.into_body();
    sender.send(News::Length(body.content_length().unwrap_or(0)))?;
    let mut reader = body.into_reader();
    loop {
        let mut chunk = vec![0; 1 << 16];
        match reader.read(&mut chunk)? {
            0 => return Ok(()),
            count => chunk.truncate(count),
        }
        sender.send(News::Bytes(chunk))?;
    }
}
