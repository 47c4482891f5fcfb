//! Which proxy a request goes through, by curl's reading of the environment.

use std::net::IpAddr;

use ipnet::IpNet;
use reqwest::Url;

const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];
/// In order of precedence. curl ignores `HTTP_PROXY`, and connects directly where it alone is set.
const FOR_HTTP: [&str; 4] = ["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"];
const FOR_HTTPS: [&str; 4] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];

pub(super) enum Route {
    Direct,
    /// Direct, although this variable names a proxy for the other scheme.
    Beside(&'static str),
    Through {
        variable: &'static str,
        proxy: String,
    },
}

/// A proxy that cannot be used is an error: the client would go round it without a word.
pub(super) fn route(url: &Url) -> Result<Route, String> {
    let exempt =
        first_set(&["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| is_exempt(url.host_str().unwrap_or(""), &list));
    let [own, other] = if url.scheme() == "https" { [FOR_HTTPS, FOR_HTTP] } else { [FOR_HTTP, FOR_HTTPS] };
    Ok(match (first_set(&own), first_set(&other)) {
        _ if exempt => Route::Direct,
        (Some((variable, address)), _) => {
            // The value may hold a password, so it is not shown.
            let unusable = || {
                format!(
                    "{variable} is no proxy's address; write SCHEME://HOST:PORT, with one of {}",
                    SCHEMES.join(", ")
                )
            };
            Route::Through { variable, proxy: complete(&address).ok_or_else(unusable)? }
        }
        (None, Some((variable, _))) => Route::Beside(variable),
        (None, None) => Route::Direct,
    })
}

fn first_set(variables: &[&'static str]) -> Option<(&'static str, String)> {
    let value = |variable| Some((variable, std::env::var_os(variable)?.to_string_lossy().trim().to_owned()));
    variables.iter().copied().filter_map(value).find(|(_, value)| !value.is_empty())
}

/// With curl's default scheme and port.
fn complete(address: &str) -> Option<String> {
    let (scheme, rest) = address.split_once("://").unwrap_or(("http", address));
    let scheme = match scheme.to_lowercase() {
        scheme if scheme == "socks" => "socks4".into(),
        scheme => Some(scheme).filter(|scheme| SCHEMES.contains(&&**scheme))?,
    };
    // Under a scheme that it knows, the parser would drop a port of 80.
    let mut url = Url::parse(&format!("proxy://{rest}")).ok()?;
    url.set_port(url.port().or(Some(if scheme == "https" { 443 } else { 1080 }))).ok()?;
    let complete = format!("{scheme}://{}", url.authority());
    complete.parse::<http::Uri>().is_ok().then_some(complete)
}

/// The list has domains, addresses and networks, between commas or spaces.
fn is_exempt(host: &str, list: &str) -> bool {
    let bare = |name: &str| name.trim_matches(['[', ']', '.']).to_lowercase();
    let host = bare(host);
    let covers = |entry: &str| match host.parse::<IpAddr>() {
        _ if entry == "*" => true,
        Ok(address) => {
            bare(entry).parse() == Ok(address) || entry.parse::<IpNet>().is_ok_and(|net| net.contains(&address))
        }
        Err(_) => format!(".{host}").ends_with(&format!(".{}", bare(entry.trim_start_matches('*')))),
    };
    list.split(|letter: char| letter == ',' || letter.is_whitespace()).filter(|entry| !entry.is_empty()).any(covers)
}
