//! The public API, with modules and games of the test's own.

use std::sync::Arc;

use acvi::burn::module::Module;
use acvi::burn::nn::{BatchNorm, BatchNormConfig, Linear, LinearConfig};
use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::{L2Ball, Unconstrained};
use acvi::device::{read, upload};
use acvi::game::{FlatModule, ModuleGame};
use acvi::method::{Driver, MethodConfig, MethodName, Problem};
use acvi::{Stream, burn};

use crate::support::{Scratch, assert_close, dot};

#[derive(Module, Debug)]
struct Net {
    linear: Linear,
    norm: BatchNorm,
}

fn net() -> FlatModule<Net> {
    FlatModule::new(Net {
        linear: LinearConfig::new(2, 3).init(&Device::flex()),
        norm: BatchNormConfig::new(3).init(&Device::flex()),
    })
    .unwrap()
}

#[test]
fn a_module_is_flattened_without_its_buffers() {
    let net = net();
    let names: Vec<&str> = net.layout().parameters().iter().map(|tensor| &*tensor.name).collect();
    assert_eq!(names, ["linear.weight", "linear.bias", "norm.gamma", "norm.beta"]);
    let gradient = net
        .gradient(&net.start(), |net| net.linear.forward(upload(vec![2.0_f32, -5.0], [1, 2], &Device::flex())).sum());
    assert_close(&read(&gradient), &[[2.0; 3], [-5.0; 3], [1.0; 3], [0.0; 3], [0.0; 3]].concat(), 0.0);
}

#[test]
fn a_game_of_modules_resumes_exactly_and_is_delivered_feasible() {
    let (first, second, scratch) = (net(), net(), Scratch::new());
    let driver = |name: MethodName| {
        let clash = |a: &Net, b: &Net, stream: &mut Stream| -> Tensor<1> {
            let x = upload(stream.normals(16), [8, 2], &Device::flex());
            (a.norm.forward(a.linear.forward(x.clone())) * b.linear.forward(x)).mean()
        };
        let game = ModuleGame::new(0, first.clone(), second.clone(), clash, move |a, b, stream| -clash(a, b, stream));
        let problem = Problem::new(game, vec![Arc::new(L2Ball::new(1.0).unwrap()), Arc::new(Unconstrained)]).unwrap();
        let mut config = MethodConfig::for_networks(name);
        // The run stops within its fourth round, and goes on for five more.
        config.first_inner_steps = Some(45);
        let method = config.build(&problem).unwrap();
        Driver::new(problem, method).unwrap()
    };
    let [mut straight, mut stopped, mut resumed] = [MethodName::PiAcvi; 3].map(driver);
    straight.run(200, &mut ()).unwrap();
    stopped.run(100, &mut ()).unwrap();
    let [y, dual] = ["y", "dual"].map(|name| stopped.state().point(name).clone());
    assert!(y.distance(&stopped.problem().game().start()) > 0.1 && dual.norm() > 0.0);
    stopped.save(&scratch.path("half.ckpt")).unwrap();
    resumed.restore(&scratch.path("half.ckpt")).unwrap();
    resumed.run(200, &mut ()).unwrap();
    assert!(
        resumed.solution().to_vec() == straight.solution().to_vec()
            && stopped.solution().to_vec() != straight.solution().to_vec()
    );
    for name in ["y", "dual"] {
        assert_eq!(resumed.state().point(name).to_vec(), straight.state().point(name).to_vec());
        assert_ne!(resumed.state().point(name).to_vec(), stopped.state().point(name).to_vec());
    }
    let delivered = read(&resumed.deliver().unwrap()[0]);
    assert!(dot(&delivered, &delivered) <= 1.0 && resumed.problem().violation(&resumed.solution()) > 0.1);
    assert!(
        driver(MethodName::Gda)
            .restore(&scratch.path("half.ckpt"))
            .unwrap_err()
            .to_string()
            .contains("this method and problem need")
    );
}
