//! Every flag and JSON key that a release had is still there.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Scratch, project_file};

/// The commands of the stored list that start with this prompt, each with the names below it.
fn listed(prompt: &str) -> Vec<(String, BTreeSet<String>)> {
    let text = std::fs::read_to_string(project_file("tests/fixtures/released.txt")).unwrap();
    let section = |section: &str| {
        let mut lines = section.lines();
        let command = lines.next()?.strip_prefix(prompt)?.to_owned();
        let with_prefix = |line: &str| {
            let (prefix, names) = line.split_once(": ").unwrap_or(("", line));
            names.split(' ').map(|name| format!("{prefix}{name}")).collect::<Vec<_>>()
        };
        Some((command, lines.flat_map(with_prefix).collect()))
    };
    text.replace("\r\n", "\n").split("\n\n").filter_map(section).collect()
}

/// With dots between the levels. The items of a list share their keys.
fn keys(prefix: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(|item| keys(prefix, item)).collect(),
        Value::Object(fields) => {
            let with_inner = |(key, inner)| [vec![format!("{prefix}{key}")], keys(&format!("{prefix}{key}."), inner)];
            fields.iter().flat_map(with_inner).flatten().collect()
        }
        _ => Vec::new(),
    }
}

fn names_now(scratch: &Scratch, command: &str) -> BTreeSet<String> {
    if let Some(file) = command.strip_prefix("cat ") {
        return scratch.text(file).lines().flat_map(|line| keys("", &serde_json::from_str(line).unwrap())).collect();
    }
    if !command.ends_with("--help") {
        return keys("", &scratch.json(command)).into_iter().collect();
    }
    let help = String::from_utf8(scratch.run(command).stdout).unwrap();
    let flags = |line: &str| {
        let words = line.split([' ', ',']).filter(|word| !word.is_empty());
        words.take_while(|word| word.starts_with('-') && word.len() > 1).map(String::from).collect::<Vec<_>>()
    };
    help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --")).flat_map(flags).collect()
}

fn check(scratch: &Scratch, prompt: &str) {
    let sections = listed(prompt);
    assert!(!sections.is_empty());
    for (command, released) in sections {
        let now = names_now(scratch, &command);
        let lost: Vec<_> = released.difference(&now).collect();
        assert!(lost.is_empty(), "`acvi {command}` has lost {lost:?}");
        // What is said of a device depends on the machine.
        let new: Vec<_> = now.difference(&released).filter(|_| !command.starts_with("devices")).collect();
        assert!(new.is_empty(), "`acvi {command}` has gained {new:?}; add them to tests/fixtures/released.txt");
    }
}

#[test]
fn the_flags_and_json_keys_are_those_of_the_stored_list() {
    check(&Scratch::new(), "$ ");
}

#[test]
fn starting_weights_are_null_until_they_are_given() {
    let plan = Scratch::new().json("train --dry-run");
    assert_eq!(plan["config"]["model"].get("init"), Some(&Value::Null));
}

#[cfg(feature = "wgpu")]
mod external {
    use super::*;

    #[test]
    #[ignore = "needs a Vulkan driver, and Debian's Fashion-MNIST"]
    fn so_are_those_of_a_gpu_and_of_a_download() {
        let scratch = Scratch::new();
        for file in std::fs::read_dir("/usr/share/datasets/fashion-mnist").unwrap().flatten() {
            scratch.write(
                &format!("cache/fashion-mnist/{}", file.file_name().display()),
                std::fs::read(file.path()).unwrap(),
            );
        }
        check(&scratch, "external$ ");
    }
}
