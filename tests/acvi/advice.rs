//! Where a message about data names a key or a flag, doing as it says must work.

use crate::picture_labels::with_pictures;
use crate::support::formats::*;
use crate::support::{Scratch, project_file, stderr};

/// A source, the arguments that it is first read with, and words of the message that has the advice.
const CASES: &[(&str, &str, &str)] = &[
    ("colour.npy", "--shape digits", "28×28 grey images are needed"),
    ("colour.npz", "--shape digits", "none is of 28×28 grey"),
    ("colour.mat", "--shape digits", "none is of 28×28 grey"),
    ("colour.csv", "--shape digits", "for other shapes"),
    ("of-colour", "--shape digits", "are not 28×28 grey"),
    ("data_batch_1.bin", "--shape digits", "CIFAR's format"),
    ("oblong.npy", "--shape digits", "if a row is an image"),
    ("oblong.npy", "--shape native", "if a row is an image"),
    ("oblong.csv", "--shape native", "if a row is an image"),
    ("last.npy", "", "if they are 28 of"),
    ("large", "--shape digits", "to keep them as they are"),
    ("large", "--shape native", "train sooner"),
    ("columns.npz", "--labels wrong", "has no `wrong`"),
    ("years", "", "have sub-folders"),
    ("years", "--labels folders:3", "no picture lies in a folder"),
    ("large", "--labels folders", "no picture lies in a folder"),
    ("loose", "", "to keep them and have no labels"),
    ("gaps", "", "to leave those out"),
    ("columns", "", "plainly the labels"),
    ("columns", "--labels wrong", "is neither one column"),
    ("columns", "--labels t.csv", "is neither one column"),
    ("large", "--labels wrong", "is neither one column"),
    ("spare", "", "also has"),
    ("rivals", "", "for the first"),
    ("both", "", "in two ways"),
];

fn sources() -> Scratch {
    let scratch = with_pictures(|index| format!("years/{}/{}/{index}.png", index % 2, 2020 + index % 3));
    let colour = photos(12, 16, 16).0;
    let array = npy("|u1", false, &[12, 16, 16, 3], &colour);
    let as_csv =
        |pixels: &[u8], size| pixels.chunks(size).map(|row| join(row, ",") + "\n").collect::<String>().into_bytes();
    let vector = npy("|u1", false, &[12], &[0, 1].repeat(6));
    for (name, bytes) in [
        ("colour.npy", array.clone()),
        ("of-colour/x.npy", array.clone()),
        ("colour.npz", npz(&[("x", array)])),
        ("colour.mat", mat(&[("X", &[16, 16, 3, 12], &colour)])),
        ("colour.csv", as_csv(&colour, 768)),
        ("data_batch_1.bin", [&[3][..], &colour[..3072]].concat().repeat(2)),
        ("oblong.npy", npy("|u1", false, &[12, 560], &colour[..6720])),
        ("oblong.csv", as_csv(&colour[..6720], 560)),
        ("last.npy", npy("|u1", false, &[28, 28, 12], &transposed(&digits(12).0, 784))),
        ("large/a.png", colour_png(&photos(1, 480, 640).0, 480, 640)),
        (
            "columns.npz",
            npz(&[("x", npy("|u1", false, &[12, 784], &digits(12).0)), ("age", vector.clone()), ("sex", vector)]),
        ),
    ] {
        scratch.write(name, bytes);
    }
    for (index, png) in pngs(&digits(12).0).iter().enumerate() {
        for folder in [
            "gaps",
            "columns",
            "spare",
            "rivals",
            &format!("both/{}", index / 6),
            &format!("loose/{}", ["a", "b", ""][index * 2 / 11]),
        ] {
            scratch.write(&format!("{folder}/{index}.png"), png);
        }
    }
    let table = |header: &str, count: usize| {
        format!("{header}\n{}", join((0..count).map(|index| format!("{index}.png,{},{}", index % 2, index % 3)), "\n"))
    };
    for (name, header, count) in [
        ("gaps/t.csv", "file,label,", 11),
        ("columns/t.csv", "file,none,my size", 12),
        ("spare/t.csv", "file,label,my size", 12),
        ("rivals/a.csv", "file,label,x", 12),
        ("rivals/b.csv", "file,x,label", 12),
        ("both/t.csv", "file,label,", 12),
    ] {
        scratch.write(name, table(header, count));
    }
    scratch
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn each_piece_of_advice_works_as_a_key_and_as_a_flag() {
    let scratch = sources();
    for (source, arguments, words) in CASES {
        let said = stderr(&scratch.run(&format!("data info {source} {arguments}")));
        let line = said.lines().find(|line| line.contains(words)).unwrap_or_else(|| panic!("{words}: {said}"));
        let (key, flag) =
            line.split_once("set `data.").and_then(|(_, rest)| rest.split_once("`, or give ")).expect(line);
        scratch.write("config.toml", format!("model.width = 1\ndata.source = '{source}'\ndata.{key}"));
        for command in [
            format!("data info {source} {flag}"),
            format!(
                "train --set model.width=1 --set data.source={source} {flag} --set model.conditional=false --set updates=1 --set eval.every=0 --set batch=2 --out run"
            ),
            "train config.toml --set updates=1 --set eval.every=0 --set batch=2 --out run".into(),
        ] {
            let output = scratch.shell(&format!("rm -rf run; \"$0\" {command}"));
            assert!(output.status.success() && !stderr(&output).contains(words), "{command}: {}", stderr(&output));
        }
        let labelled = scratch.shell(&format!("\"$0\" data info {source} {flag} --json"));
        let promises_labels = key.starts_with("labels") && !key.ends_with("\"none\"") && !key.ends_with("\"auto\"");
        assert!(!promises_labels || crate::support::json_of(&labelled)["labelled"] == true, "{line}");
    }
}

/// A new piece of advice must come with a case.
#[test]
fn every_place_that_gives_such_advice_has_a_case() {
    let (mut folders, mut places) = (vec![project_file("src/data")], 0);
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            match std::fs::read_to_string(&path) {
                Ok(source) => {
                    places += ["ask_for(\"", "{ASK_FOR_NATIVE}"]
                        .map(|call| source.matches(call).count())
                        .iter()
                        .sum::<usize>()
                }
                Err(_) => folders.push(path),
            }
        }
    }
    assert_eq!(places, 18, "add a case to CASES, and then correct this count");
}

#[test]
fn no_shape_is_advised_where_none_would_do() {
    let scratch = Scratch::new();
    let array = |shape: &[usize]| npy("|u1", false, shape, &vec![7; shape.iter().product()]);
    for bytes in [
        array(&[5, 4, 4]),
        array(&[2, 2, 9, 9, 3]),
        array(&[9, 101]),
        npz(&[("w", array(&[3, 5]))]),
        b"1,5,3\n".to_vec(),
    ] {
        scratch.write("input", bytes);
        let output = scratch.run("data info input");
        assert!(output.status.code() == Some(2) && !stderr(&output).contains("--shape"), "{}", stderr(&output));
    }
}

#[test]
fn a_choice_that_does_not_apply_is_refused_and_a_limit_is_met_by_a_smaller_shape() {
    let scratch = sources();
    for source in ["mnist-sample", "last.npy"] {
        scratch.refused(&format!("data info {source} --labels folders"), &["`data.labels`", "leave it out"]);
        scratch.json(&format!("data info {source}"));
    }
    let png = &pngs(&digits(1).0)[0];
    scratch.write("many.tar", tar((0..175_000).map(|index| (format!("{index}.png"), png.clone()))));
    scratch.refused("data info many.tar --shape 3x128x128", &["over the limit", "--shape sets that"]);
    assert_eq!(scratch.json("data info many.tar --shape 1x28x28")["count"], 175_000);
}

#[test]
fn a_run_is_scored_against_other_data_of_any_shape() {
    let scratch = sources();
    scratch.json("train --set model.width=1 --set updates=1 --set eval.every=0 --out run");
    assert!(scratch.notices("eval run --data colour.npy --samples 10").contains("cropped and resized"));
    assert!(
        scratch.notices("eval --images mnist-sample --samples 9 --data years --labels folders:2").contains("level 2")
    );
}
