//! A config that is changed through its fields is the one that the same keys give.

use acvi::constraint::builtin::{bounds, l1_ball};
use acvi::constraint::{Numbers, On};
use acvi::method::builtin::{acvi as admm, lookahead};
use acvi::method::{MethodName, MethodSpec, Purpose, Schedule};
use acvi::train::{Config, plan};

use crate::support::assert_has;

fn with_keys(keys: &[&str]) -> String {
    Config::load("unconstrained", &keys.iter().map(|&key| key.into()).collect::<Vec<_>>()).unwrap().to_toml()
}

#[test]
fn fields_and_keys_agree() {
    let mut config = Config::load("unconstrained", &[]).unwrap();
    config.updates = 77;
    config.model.width = 4;
    config.method.common.name = "lookahead".into();
    config.method.common.schedule = Schedule::Linear;
    config.method.edit(|own: &mut lookahead::Settings| own.k = 3).unwrap();
    config.constrain(l1_ball::Settings::new(50.0)).unwrap().player = Some("generator".into());
    let mut pixels = bounds::Settings::default();
    pixels.max = Some(Numbers::One(0.9));
    config.constrain(pixels).unwrap().on = Some(On::EachSample);
    let keys = [
        "updates=77",
        "model.width=4",
        "method.name=lookahead",
        "method.schedule=linear",
        "method.k=3",
        "constraints=[{kind='l1-ball',radius=50,player='generator'},{kind='box',max=0.9,on='each-sample'}]",
    ];
    assert_eq!(config.checked().unwrap().to_toml(), with_keys(&keys));
}

#[test]
fn a_schedule_follows_a_changed_number_of_updates_unless_its_horizon_was_given() {
    let horizon = |keys: &[String]| {
        let mut config = Config::load("digits", keys).unwrap();
        config.updates = 40;
        config.checked().unwrap().method.common.horizon
    };
    assert_eq!(horizon(&[]), Some(40));
    assert_eq!(horizon(&["method.horizon=900".into()]), Some(900));
}

#[test]
fn a_changed_field_is_checked_before_any_work() {
    let mut config = Config::default();
    config.model.width = 0;
    assert_has(&plan(&config).unwrap_err().to_string(), &["`model.width` must be from 1"]);

    let mut method = MethodSpec::new(MethodName::PiAcvi, Purpose::Networks).unwrap();
    let before = method.clone();
    assert_has(&method.edit(|own: &mut admm::Settings| own.beta = -1.0).unwrap_err().to_string(), &["`method.beta`"]);
    assert_has(&method.edit(|own: &mut lookahead::Settings| own.k = 2).unwrap_err().to_string(), &["`pi-acvi` has no"]);
    assert_eq!(method, before);
}
