//! The labels of pictures: from folders, and from tables however they were saved.

use acvi::data::{Images, ReadOptions};
use serde_json::json;

use crate::support::formats::*;
use crate::support::{Heard, Scratch, assert_has, peer};

const CLASSES: [&str; 12] = ["cat", "ant", "bee", "cat", "bee", "cat", "ant", "cat", "bee", "cat", "ant", "bee"];

/// Twelve digits, each at the path that `place` gives its number.
pub fn with_pictures(place: impl Fn(usize) -> String) -> Scratch {
    let scratch = Scratch::new();
    for (index, png) in pngs(&digits(12).0).into_iter().enumerate() {
        scratch.write(&place(index), png);
    }
    scratch
}

/// The class of each of the twelve digits, or `-` if it is left out, and what was said.
#[track_caller]
fn classes_by(scratch: &Scratch, source: &str, labels: &str) -> (Option<Vec<String>>, String) {
    let (mut options, heard) = (ReadOptions::default(), Heard::default());
    options.labels = labels.parse().unwrap();
    let images = Images::read(scratch.path(source).to_str().unwrap(), &options, &heard).unwrap();
    let names = images.describe().class_names;
    let name = |label: u8| names.get(usize::from(label)).cloned().unwrap_or(label.to_string());
    let classes = images.labels().map(|labels| {
        let class = |digit| images.pixels().chunks(784).position(|image| image == digit).map(|at| name(labels[at]));
        digits(12).0.chunks(784).map(|digit| class(digit).unwrap_or("-".into())).collect()
    });
    (classes, heard.text())
}

#[track_caller]
fn check(scratch: &Scratch, source: &str, words: &[&str]) {
    let (classes, said) = classes_by(scratch, source, "auto");
    assert_eq!(classes, Some(CLASSES.map(String::from).to_vec()), "{said}");
    assert_has(&said, &[&["the labels are from"], words].concat());
}

#[track_caller]
fn check_unlabelled(scratch: &Scratch, words: &[&str]) {
    let (classes, said) = classes_by(scratch, "set", "auto");
    assert_eq!(classes, None, "{said}");
    assert_has(&said, words);
}

/// Last picture first, so that the order says nothing.
fn rows(row: impl Fn(usize, &str) -> String) -> String {
    (0..12).rev().map(|index| row(index, CLASSES[index]) + "\n").collect()
}

#[test]
fn the_top_folder_is_the_class_however_deep_a_picture_lies() {
    let inner: [fn(usize) -> String; 5] = [
        |index| format!("{}/", 2023 + index % 2),
        |index| "more/".repeat(index % 2),
        |_| "images/".into(),
        |index| "a/".repeat(index),
        |index| if index == 1 { "test/".into() } else { "2020/".into() },
    ];
    for (inner, outer) in
        inner.into_iter().flat_map(|inner| ["", "train/", "Pets/seg_train/"].map(|outer| (inner, outer)))
    {
        check(
            &with_pictures(|index| format!("set/{outer}{}/{}{index}.png", CLASSES[index], inner(index))),
            "set",
            &["folders"],
        );
    }
}

#[test]
fn another_level_is_offered_and_can_be_chosen() {
    let scratch = with_pictures(|index| format!("set/{}/{}/{index}.png", 2023 + index % 2, CLASSES[index]));
    assert_has(&classes_by(&scratch, "set", "auto").1, &["2023, 2024", "data.labels = \"folders:2\""]);
    assert_eq!(classes_by(&scratch, "set", "folders:2").0.unwrap(), CLASSES);
    assert_eq!(classes_by(&scratch, "set", "none").0, None);
}

#[test]
fn classes_may_be_called_like_parts_and_parts_are_told() {
    let names = ["train", "test_tube", "01", "1", "bullet_train", "car", "van"];
    let scratch = with_pictures(|index| format!("set/{}/{index}.png", names[index % 7]));
    assert_eq!(classes_by(&scratch, "set", "auto").0.unwrap()[..7], names);

    let scratch =
        with_pictures(|index| format!("set/{}/{}/{index}.png", ["train", "test"][index / 8], names[index % 2]));
    let (classes, said) = classes_by(&scratch, "set", "auto");
    assert_eq!(classes.unwrap()[6..], ["train", "test_tube", "-", "-", "-", "-"]);
    assert_has(&said, &["4 pictures", "held out"]);
}

#[test]
fn a_few_pictures_beside_the_classes_are_left_out_and_many_leave_all_unlabelled() {
    let loose =
        |count| with_pictures(|index| format!("set/{}/{index}.png", if index < count { "." } else { CLASSES[index] }));
    let (classes, said) = classes_by(&loose(1), "set", "auto");
    assert_eq!(classes.unwrap()[..2], ["-", "ant"]);
    assert_has(&said, &["warning", "1 of 12", "0.png", "left out"]);
    check_unlabelled(&loose(6), &["warning", "6 of 12"]);
}

#[test]
#[cfg_attr(not(unix), ignore = "a link needs special rights on Windows")]
fn a_link_back_up_is_not_followed() {
    let scratch = with_pictures(|index| format!("set/{}/{index}.png", CLASSES[index]));
    #[cfg(unix)]
    std::os::unix::fs::symlink(scratch.path("set"), scratch.path("set/ant/up")).unwrap();
    assert_eq!(scratch.images("set").0.count(), 12);
}

#[test]
fn stylegans_list_outranks_its_shards_at_any_length() {
    let path = |index: usize| format!("{:05}/img{index:08}.png", index / 300);
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(500));
    for (index, png) in pngs(&pixels).into_iter().enumerate() {
        scratch.write(&format!("set/{}", path(index)), png);
    }
    let list: Vec<_> = labels.iter().enumerate().map(|(index, label)| json!([path(index), label])).collect();
    scratch.write("set/dataset.json", json!({ "labels": list }).to_string());
    let (images, said) = scratch.images("set");
    assert!(images.pixels() == pixels && images.labels() == Some(&labels[..]) && said.contains("dataset.json"));
    for (text, cause) in [(r#"{"labels": null}"#, "no labels"), (r#"{"labels": [["0"#, "not whole JSON")] {
        scratch.write("set/dataset.json", text);
        check_unlabelled(&scratch, &["dataset.json", cause]);
    }
}

#[test]
fn a_table_is_found_inside_or_beside_and_a_false_one_is_not() {
    let table = format!("id,label\n{}", rows(|index, class| format!("{index:03},{class}")));
    let lines = rows(|index, class| json!({ "file_name": format!("{index:03}.png"), "kind": class }).to_string());
    for (name, text) in
        [("train.csv", &table), ("trainLabels.csv", &table), ("labels.txt", &table), ("train/metadata.jsonl", &lines)]
    {
        let scratch = with_pictures(|index| format!("set/train/{index:03}.png"));
        scratch.write(&format!("set/{name}"), text);
        scratch.write("set/test/000.png", &pngs(&[9; 784])[0]);
        for other in ["sample_submission.csv", "test.csv"] {
            scratch.write(&format!("set/{other}"), table.replace("bee", "ant"));
        }
        for source in ["set", "set/train"] {
            check(&scratch, source, &[name.trim_start_matches("train/")]);
        }
    }
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let scratch = with_pictures(|index| format!("set/pics/{index:03}.png"));
    let body = rows(|index, class| format!("{index:03}.png,{class}"));
    let plain = format!("file,label\n{body}");
    let with_index = |header: &str, name: fn(usize) -> String| {
        format!("{header}\n{}", rows(|index, class| format!("{},{},{class}", 11 - index, name(index))))
    };
    let texts = [
        body.clone(),
        format!("\u{feff}{}", plain.replace('\n', "\r\n")),
        plain.replace('\n', "\r"),
        plain.replace(',', ";"),
        plain.replace(',', "\t"),
        plain.replace(',', "  "),
        plain.replace(',', " , "),
        plain.replace('\n', ",,\n,,,\n"),
        plain.replace(".png", ".JPG"),
        format!("sep=;\n{}", plain.replace(',', ";")),
        format!("Labels of my pets, by me\n\nExported,2026-01-02\nfile,label\n-,text\n{body}Total,12\n"),
        format!("label,file\n{}", rows(|index, class| format!("\"{class}\",\"C:\\Users\\Me\\pics\\{index:03}.png\""))),
        format!("id,label\n{}", rows(|index, class| format!("{index},{class}"))),
        format!("id;label\n{}", rows(|index, class| format!("{index},0;{class}"))),
        format!("id,label\n{}", rows(|index, class| format!("=\"{index:03}\",{class}"))),
        with_index(",photo,animal", |index| index.to_string()),
        with_index("index,id,animal", |index| index.to_string()),
        with_index("id,file,animal", |index| format!("./pics/{index:03}.png")),
        with_index("file,animal", |index| format!("{index:03}.png")),
    ];
    let encoded =
        [utf16(&format!("\u{feff}{}", plain.replace(',', "\t")), false), utf16(&plain, true), gzip(plain.as_bytes())];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        scratch.write("set/table.csv", &bytes);
        let (classes, said) = classes_by(&scratch, "set", "auto");
        assert_eq!(classes.unwrap_or_default(), CLASSES, "{}\n{said}", String::from_utf8_lossy(&bytes));
    }
    scratch.write("set/table.csv", format!("id,digit\n{}", rows(|index, _| format!("{index},{}.0", index % 3 + 4))));
    assert_eq!(scratch.images("set").0.labels().unwrap(), [4, 5, 6].repeat(4));
}

#[test]
fn accents_match_in_any_encoding_and_form() {
    let scratch = with_pictures(|index| format!("set/cafe\u{301} {index}.png"));
    let table = rows(|index, class| format!("café {index}.png,{class}é"));
    let wanted = Some(CLASSES.map(|class| format!("{class}é")).to_vec());
    for bytes in
        [table.chars().map(|letter| letter as u8).collect(), table.replacen("beeé", "beee\u{301}", 1).into_bytes()]
    {
        scratch.write("set/labels.csv", bytes);
        assert_eq!(classes_by(&scratch, "set", "auto").0, wanted);
    }
    scratch.write("set/labels.csv", table.replacen("bee", "Bee", 1));
    assert_has(&scratch.images("set").1, &["warning", "\"Beeé\" and \"beeé\"", "two classes"]);
    for slip in ["ｂｅｅé", "bee é", "beeé."] {
        scratch.write("set/labels.csv", table.replacen("beeé", slip, 1));
        assert_has(&scratch.images("set").1, &["warning", slip, "two classes"]);
    }
}

#[test]
fn a_table_that_cannot_be_trusted_gives_no_labels_and_says_why() {
    let scratch = with_pictures(|index| format!("set/{index:03}.png"));
    let plain = format!("id,label\n{}", rows(|index, class| format!("{index:03},{class}")));
    for (text, words) in [
        (plain.replace("004,bee\n", ""), ["1 of 12", "004.png"]),
        (plain.replace("004,bee", "004,#N/A"), ["1 of 12", "004.png"]),
        (plain.replace("004,bee", "004,#REF!"), ["1 of 12", "004.png"]),
        (plain.replace("004,bee", "4.00E+12,bee"), ["1 of 12", "004.png"]),
        (plain.replace("004,bee", "004,\"bee"), ["4 of 12", "003.png"]),
        (plain.replace("004,bee", "004,bee, queen"), ["`004`", "quotes"]),
        (plain.replace('\n', ", small\n").replacen(", small", "", 1), ["`011`", "quotes"]),
        (format!("{plain}004,ant\n"), ["004.png is `bee`", "`ant`"]),
        (plain.replace("\n0", "\nother0"), ["no picture is named", "table.csv"]),
        (
            format!("id,kind,size\n{}", rows(|index, class| format!("{index},{class},{}", index % 2))),
            ["`kind`, `size`", "data.labels"],
        ),
    ] {
        scratch.write("set/table.csv", text);
        check_unlabelled(&scratch, &words);
    }
    for key in ["kind", "table.csv:kind"] {
        assert_eq!(classes_by(&scratch, "set", key).0.unwrap(), CLASSES);
    }
    scratch.write("set/labels.xlsx", zip([("[Content_Types].xml".into(), Vec::new())]));
    check_unlabelled(&scratch, &["labels.xlsx", "save it as CSV"]);
}

#[test]
fn names_that_two_folders_share_need_their_folder() {
    let scratch = with_pictures(|index| format!("set/{}/{}.png", index / 6, index % 6));
    scratch.write(
        "set/labels.csv",
        format!("path,label\n{}", rows(|index, class| format!("{}/{}.png,{class}", index / 6, index % 6))),
    );
    check(&scratch, "set", &["labels.csv", "two ways", "folders:1"]);
    scratch
        .write("set/labels.csv", format!("path,label\n{}", rows(|index, class| format!("{}.png,{class}", index % 6))));
    assert_has(&scratch.images("set").1, &["no picture is named in labels.csv", "from the top folders"]);
}

#[test]
fn the_key_chooses_a_column_or_an_array_in_other_formats() {
    let (scratch, (pixels, labels)) = (Scratch::new(), digits(12));
    let vector = |values: &[u8]| npy("|u1", false, &[12], values);
    scratch.write(
        "a.npz",
        npz(&[("x", npy("|u1", false, &[12, 784], &pixels)), ("y", vector(&[1; 12])), ("other", vector(&labels))]),
    );
    let row = |(image, label): (&[u8], &u8)| format!("1,{label},{}\n", join(image, ","));
    let header = format!("label,other,{}\n", join((0..784).map(|pixel| format!("p{pixel}")), ","));
    scratch.write("a.csv", header + &pixels.chunks(784).zip(&labels).map(row).collect::<String>());
    for source in ["a.npz", "a.csv"] {
        assert_eq!(
            classes_by(&scratch, source, "other").0.unwrap(),
            labels.iter().map(u8::to_string).collect::<Vec<_>>()
        );
    }
}

#[test]
fn training_says_where_its_labels_are_from_and_warns_of_one_class() {
    let scratch = with_pictures(|index| format!("set/00000/{index}.png"));
    let said = scratch.notices("train --set data.source=set --set model.conditional=true --dry-run");
    assert_has(&said, &["the labels are from the top folders", "warning", "only one class"]);
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with torchvision"]
    fn random_trees_have_the_classes_of_image_folder() {
        let scratch = Scratch::new();
        let trees = peer(&scratch, "image_folder.py", &[]);
        assert_eq!(trees.as_array().unwrap().len(), 10);
        for (seed, theirs) in trees.as_array().unwrap().iter().enumerate() {
            let (images, said) = scratch.images(&format!("tree{seed}"));
            let mut labels: Vec<_> = images.pixels().iter().step_by(784).zip(images.labels().expect(&said)).collect();
            labels.sort();
            assert_eq!(json!({ "classes": images.describe().class_names, "labels": labels }), *theirs, "{said}");
        }
    }
}
