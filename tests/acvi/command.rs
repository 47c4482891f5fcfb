//! Configs, presets and the command line's manners.

use crate::support::formats::utf16;
use crate::support::{Scratch, assert_error, project_file, stderr};

#[test]
fn left_out_keys_take_the_quickstart_values() {
    let scratch = Scratch::new();
    scratch.write("quickstart.toml", "[[constraints]]\nplayer = 'both'\nkind = 'random-halfspaces'");
    scratch.write("bare.toml", "");
    assert_eq!(scratch.json("train quickstart.toml --dry-run"), scratch.json("train --dry-run"));
    assert!(scratch.json("train bare.toml --dry-run")["config"]["constraints"].is_null());
}

#[test]
fn every_preset_is_built_in_and_prints_as_a_config_again() {
    let scratch = Scratch::new();
    let names = std::fs::read_dir(project_file("configs"))
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.strip_suffix(".toml").map(String::from));
    for name in names {
        let printed = scratch.run(&format!("train {name} --set model.width=2 --dry-run"));
        assert!(printed.status.success(), "{name}: {}", stderr(&printed));
        scratch.write("again.toml", &printed.stdout);
        assert_eq!(scratch.run("train again.toml --dry-run").stdout, printed.stdout);
    }
}

#[test]
fn configs_as_editors_save_them() {
    let (scratch, clean) =
        (Scratch::new(), "# réglages\nupdates = 1000\nmodel.width = 2\n[method]\nname = \"pi-acvi\"\nbeta = 1.0\n");
    let resolved = |bytes: Vec<u8>| {
        scratch.write("my run.toml", bytes);
        scratch.json("train my␣run.toml --dry-run")["config"].clone()
    };
    let wanted = resolved(clean.into());
    assert!(wanted["method"]["beta"] == 1.0 && wanted["updates"] == 1000);
    for form in [
        format!("\u{feff}{clean}").into(),
        clean.replace('\n', "\r\n").into(),
        utf16(&format!("\u{feff}{clean}"), false),
        utf16(&format!("\u{feff}{clean}"), true),
        clean.chars().map(|letter| letter as u8).collect(),
        clean.replace("1.0", "1").replace("1000", "1e3").replace("pi-acvi", "PI_ACVI").into(),
    ] {
        assert_eq!(resolved(form), wanted);
    }
}

#[test]
fn bad_settings_are_refused_by_key() {
    let scratch = Scratch::new();
    scratch.refused("train --set method.bta=1", &["[method]", "did you mean `beta`"]);
    scratch.refused("train --set update=1", &["did you mean `updates`"]);
    scratch.refused("train --set method.name=piacvi", &["`method.name`", "did you mean `pi-acvi`"]);
    scratch.refused("train quikstart", &["did you mean `quickstart`"]);
    scratch.refused("train --set name=../up", &["`name`"]);
    for key in [
        "updates",
        "batch",
        "model.width",
        "method.lr",
        "method.beta",
        "method.inner_steps",
        "method.mu",
        "eval.samples",
        "log.every",
        "max_seconds",
    ] {
        ["0", "-1", "nan", "inf", "many"]
            .iter()
            .for_each(|value| scratch.refused(&format!("train --set {key}={value}"), &[&format!("`{key}`")]));
    }
    for value in ["0", "-1", "nan"] {
        scratch.refused(
            &format!("train --set constraints.0.radius={value} --set constraints.0.kind=l2-ball"),
            &["`radius`"],
        );
    }
    scratch.write("slip.toml", "seed = 1\ndata.source = \"C:\\Users\\me\"\n");
    scratch.refused("train slip.toml", &["slip.toml", "line 2", "single quotes"]);
}

#[test]
fn output_is_plain_off_a_terminal_and_survives_closed_pipes() {
    let scratch = Scratch::with_config("");
    let output = scratch.run("train tiny.toml --set eval.every=10 --set eval.samples=20 --out run");
    assert!(stderr(&output).contains("at update 10\n") && !stderr(&output).contains(['\x1b', '\r']));
    for line in ["devices", "completions bash", "resume run --updates 40", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = scratch.command(line).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(status.code(), Some(0), "{line}");
    }
    assert_error(&scratch.run("sample absent --out s.png"), 2, &["no run here"]);
}

#[test]
fn help_has_examples_and_completions_know_the_commands() {
    let scratch = Scratch::new();
    let printed = |line: &str| String::from_utf8(scratch.run(line).stdout).unwrap();
    for command in
        ["train", "resume", "sample", "eval", "export", "compare", "report", "solve", "data", "classifier", "bench"]
    {
        assert!(printed(&format!("{command} --help")).contains(&format!("\n  acvi {command}")), "{command}");
        assert!(printed("completions fish").contains(&format!("-a \"{command}\"")));
    }
}
