//! Servers on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

/// Starts a server that hands each connection to `handle`, and returns its `host:port`.
pub fn listen(handle: impl Fn(TcpStream) + Send + Clone + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for stream in listener.incoming().take(100).flatten() {
            let handle = handle.clone();
            std::thread::spawn(move || handle(stream));
        }
    });
    address
}

/// Starts a server that answers the head of each request with `respond`, and returns its URL.
pub fn serve(respond: impl Fn(&str, &mut TcpStream) + Send + Clone + 'static) -> String {
    format!("http://{}", listen(move |mut stream| respond(&head(&mut stream), &mut stream)))
}

pub fn head(stream: impl Read) -> String {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

pub fn answer(stream: &mut impl Write, status: &str, promised: usize, body: &[u8]) {
    let _ = write!(stream, "HTTP/1.1 {status}\r\nContent-Length: {promised}\r\nConnection: close\r\n\r\n")
        .and_then(|()| stream.write_all(body))
        .and_then(|()| stream.flush());
}
