//! Downloads, against servers on loopback.

use std::process::Output;
use std::time::Duration;

use crate::support::formats::{gzip, idx};
use crate::support::servers::{answer, serve};
use crate::support::{Scratch, assert_error};

/// One mirror for each way to fail.
fn bad_mirrors() -> String {
    let mirrors = [
        serve(|_, _| {}),
        serve(|_, stream| answer(stream, "404 Not Found", 0, b"")),
        serve(|_, stream| answer(stream, "200 OK", 18, b"<html>login</html>")),
        serve(|_, stream| answer(stream, "200 OK", 9000, &[0x1f, 0x8b, 8])),
        serve(|_, stream| {
            let other = gzip(&idx(&[1, 28, 28], &[0; 784]));
            answer(stream, "200 OK", other.len(), &other);
        }),
        serve(|_, stream| {
            answer(stream, "200 OK", 9000, &[0x1f]);
            std::thread::sleep(Duration::from_secs(30));
        }),
    ];
    mirrors.join(",")
}

fn with_mirrors(scratch: &Scratch, line: &str, mirrors: &str) -> Output {
    scratch.command(line).env("ACVI_MIRROR", mirrors).env("ACVI_TIMEOUT", "2").output().unwrap()
}

#[test]
fn nothing_bad_is_cached_and_the_sample_is_no_fallback() {
    let scratch = Scratch::new();
    let output = with_mirrors(&scratch, "train --set data.source=mnist --out run", &bad_mirrors());
    let folder = scratch.path("cache").join("mnist");
    assert_error(
        &output,
        1,
        &["404", "HTML page", "wrong checksum", "stalled", "Put train-images-idx3-ubyte.gz", &folder.to_string_lossy()],
    );
    assert!(scratch.names_in("cache/mnist").is_empty() && !scratch.path("run").exists());
}

mod external {
    use super::*;
    use crate::support::{json_of, stderr};

    #[test]
    #[ignore = "needs Debian's dataset-fashion-mnist"]
    fn two_processes_fetch_past_bad_mirrors_and_the_cache_heals() {
        let good = serve(|request, stream| {
            let bytes =
                std::fs::read(format!("/usr/share/datasets/fashion-mnist{}", request.split(' ').nth(1).unwrap()))
                    .unwrap();
            answer(stream, "200 OK", bytes.len(), &bytes);
        });
        let (scratch, mirrors) = (Scratch::new(), format!("{},{good}", bad_mirrors()));
        std::thread::scope(|scope| {
            let fetch =
                || scope.spawn(|| json_of(&with_mirrors(&scratch, "data fetch fashion-mnist --json", &mirrors)));
            [fetch(), fetch()].into_iter().for_each(|process| drop(process.join().unwrap()));
        });
        assert_eq!(scratch.names_in("cache/fashion-mnist").len(), 4);
        assert_eq!(scratch.json("data info fashion-mnist")["count"], 60_000);

        scratch.write("cache/fashion-mnist/train-labels-idx1-ubyte.gz", "<html>");
        let healed = with_mirrors(&scratch, "data info fashion-mnist --json", &good);
        assert!(json_of(&healed)["class_counts"][9] == 6000 && stderr(&healed).contains("not usable"));
    }
}
