//! A setting that does nothing gets a notice, and no other does.

use acvi::Catalogue;
use acvi::method::MethodName;
use acvi::solve::{Request, solve};

use crate::support::{Heard, Scratch, assert_has};

#[test]
fn a_key_is_called_idle_exactly_if_it_changes_nothing() {
    let scratch = Scratch::new();
    let game = "matrix = [[1, 2, 0, 1], [-2, 1, 1, 0], [0, -1, 2, 1], [-1, 0, -1, 1]]\noffset = [-1, -0.3, -0.9, 0.5]\nplayers = [2, 2]";
    // The start is off the plane, which gives CGM something to undo.
    let on_simplices = scratch
        .write("a.toml", format!("{game}\nstart = [0.7, 0.5, 0.4, 0.7]\nconstraints = [{{ kind = 'simplex' }}]"));
    let free = scratch.write("b.toml", game);
    let keys = "lr=0.013 player_lr.1=0.011 schedule=inverse horizon=50 stepper=adam adam_beta1=0.7 adam_beta2=0.5 \
        alternating=true base=eg average=weighted average_decay=0.1 beta=3 first_inner_steps=2 inner_steps=3 mu=0.1 delta=0.1 \
        first_rounds=1 rounds=2 y_step=gradient y_lr=0.001 y_steps=2 k=2 alpha=0.3 mirror=euclidean eta=0.02 b=0.1 \
        convexity=3 prefer=worst outer_lr=0.02 order=2 lipschitz=9 metric=euclidean extrapolate=opponents";
    let contexts = [
        "",
        "stepper=adam lr=0.1 schedule=linear average=exponential y_step=gradient",
        "base=eg extrapolate=opponents",
    ];
    let mut wrong = Vec::new();
    for (name, context) in
        Catalogue::default().methods().into_iter().flat_map(|name| contexts.map(|context| (name, context)))
    {
        let run = |setting: Option<&str>, is_free: bool| {
            let (mut request, heard) = (Request::default(), Heard::default());
            request.problem = if is_free { &free } else { &on_simplices }.to_str().unwrap().into();
            request.settings = context.split_whitespace().chain(setting).map(String::from).collect();
            (request.methods, request.steps) = (vec![name], Some(if name == MethodName::IprEg { 2 } else { 25 }));
            let outcome = solve(&request, &heard).unwrap().remove(0);
            ([outcome.x, outcome.solution], heard.text())
        };
        let plain = [false, true].map(|is_free| (!is_free || name == MethodName::Hoeg).then(|| run(None, is_free).0));
        for setting in keys.split_whitespace().filter(|setting| !context.contains(setting)) {
            // HOEG+ has keys that forbid constraints, and the metric needs some.
            let is_free = name == MethodName::Hoeg && setting != "metric=euclidean";
            let plain = plain[usize::from(is_free)].as_ref().unwrap();
            let ((result, said), key) = (run(Some(setting), is_free), setting.split(['=', '.']).next().unwrap());
            let changed = result.concat().iter().zip(plain.concat()).any(|(one, other)| *one != other);
            let called_idle = said.contains(&format!("`{key}`"));
            wrong.extend((changed == called_idle).then(|| format!("{name} [{context}] {setting}: changed {changed}")));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn only_what_the_user_set_is_mentioned() {
    let scratch = Scratch::with_config("");
    let dry = |arguments: &str| scratch.notices(&format!("train {arguments} --dry-run"));
    assert_eq!(dry("quickstart --set method.name=gda"), "");
    assert_has(&dry("--set method.name=gda --set method.beta=0.02"), &["`beta` has no effect", "`gda`"]);
    assert_has(&dry("--set method={name='eg',penalty=3}"), &["`penalty`"]);
    assert_eq!(dry("class-share --set method.penalty=3 --set method.dual_lr=0.1"), "");
    let said = scratch.notices("train tiny.toml --set method.name=gda --out run");
    assert_has(&said, &["`first_inner_steps`, `inner_steps` have no effect"]);
    // A resolved config has every key, but nobody chose the defaults in it.
    assert!(
        !scratch.notices("resume run --updates 31").contains("no effect") && !dry("run/config.toml").contains("`beta`")
    );
    // Nor in one that was stored before a key was added.
    let older = scratch.text("run/config.toml").replace("y_lr = 0.2\n", "");
    assert!(!older.contains("y_lr"));
    scratch.write("run/older.toml", older);
    assert_eq!(dry("run/older.toml"), dry("run/config.toml"));

    assert_eq!(scratch.notices("solve hbg --game size=4 --method gda,acvi --steps 1 --set beta=0.1"), "");
    let said = scratch.notices("solve cbg --method gda,acvi --steps 1 --set gda.beta=0.1 --set eg.lr=1 --set k=3");
    assert_has(&said, &["`beta` has no effect", "does not name `eg`", "`k` has no effect"]);
}

#[test]
fn an_idle_key_in_a_study_is_mentioned() {
    let scratch = Scratch::with_config("");
    let methods = "[{ name = 'gda', grid.beta = [0.1, 0.5], set.k = 3 }, { name = 'pi-acvi', grid.beta = [0.1, 0.5] }]";
    let set = "{ eval = { every = 2, samples = 20 }, method = { mu = 0.1, inner_steps = 3 } }";
    scratch.write(
        "study.toml",
        format!(
            "base = 'tiny.toml'\nbudget.updates = 2\nseeds = 0\ntuning_seeds = 1\nset = {set}\nmethods = {methods}"
        ),
    );
    let said = scratch.notices("compare study.toml --out study");
    assert_has(&said, &["in the grid of `gda`, `beta` has no effect", "method `gda`: `k` has", "`mu` has no effect"]);
    assert_eq!(said.matches("no effect").count(), 3, "{said}");
}
