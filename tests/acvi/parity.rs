//! The networks against PyTorch's outputs, losses and gradients.

use std::collections::BTreeMap;

use acvi::burn::tensor::{Device, Tensor};
use acvi::device::{DeviceChoice, read, upload};
use acvi::gan::Loss;
use acvi::nn::Network;

use crate::support::{project_file, read_tensors};

pub fn check(device: &Device) {
    let stored = read_tensors(&project_file("tests/fixtures/parity-w4.safetensors"));
    let input =
        |name: &str| upload(stored[name].1.clone(), <[usize; 4]>::try_from(&stored[name].0[..]).unwrap(), device);
    let (generator, discriminator) = (Network::generator(4), Network::discriminator(4));
    let flat = |network: &Network| {
        let values: Vec<f32> =
            network.layout().parameters().iter().flat_map(|tensor| stored[&tensor.name].1.clone()).collect();
        upload(values, [network.layout().size()], device)
    };
    let (g, d) = (generator.layout().split(&flat(&generator)), discriminator.layout().split(&flat(&discriminator)));
    let fake = generator.forward(&g, input("z"));
    let mut ours: BTreeMap<String, Vec<f32>> = BTreeMap::from([
        ("fake".into(), read(&fake)),
        ("logits_real".into(), read(&discriminator.forward(&d, input("real")))),
        ("logits_fake".into(), read(&discriminator.forward(&d, fake.clone()))),
    ]);
    let mut record = |player: &str, network: &Network, loss: &dyn Fn(&[Tensor<1>]) -> Tensor<1>| {
        let (loss, gradient) = network.layout().differentiate(&flat(network), loss);
        ours.insert(format!("loss_{player}"), read(&loss));
        for (tensor, part) in network.layout().parameters().iter().zip(network.layout().split(&gradient)) {
            assert_eq!(tensor.shape, stored[&tensor.name].0);
            ours.insert(format!("grad.{}", tensor.name), read(&part));
        }
    };
    let loss = Loss::NonSaturating;
    record("d", &discriminator, &|d| {
        loss.discriminator(discriminator.forward(d, input("real")), discriminator.forward(d, fake.clone()))
    });
    record("g", &generator, &|g| loss.generator(discriminator.forward(&d, generator.forward(g, input("z")))));

    let is_result = |name: &&String| !["g.", "d.", "z", "real"].iter().any(|start| name.starts_with(start));
    assert!(stored.keys().filter(is_result).eq(ours.keys()));
    for (name, values) in ours {
        let wanted = &stored[&name].1;
        let allowed = 1e-4 * wanted.iter().fold(0.0_f32, |largest, value| largest.max(value.abs()));
        assert!(
            values.len() == wanted.len() && values.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= allowed),
            "{name} differs"
        );
    }
}

#[test]
fn cpu_matches_pytorch() {
    check(&DeviceChoice::Cpu.open().unwrap().0);
}

#[test]
#[cfg_attr(not(feature = "ndarray"), ignore = "needs the ndarray feature")]
fn ndarray_matches_pytorch() {
    check(&DeviceChoice::Ndarray.open().unwrap().0);
}

#[test]
fn the_papers_width_has_the_papers_parameter_counts() {
    assert_eq!(
        [Network::generator(64), Network::discriminator(64)].map(|network| network.layout().size()),
        [3_215_104, 659_456]
    );
}

#[test]
fn hinge_and_wasserstein_losses_match_hand_values() {
    let logits = |values: [f64; 2]| upload(values.to_vec(), [2], &Device::flex());
    let both = |loss: Loss| {
        [loss.discriminator(logits([2.0, -0.5]), logits([-3.0, 1.0])), loss.generator(logits([-3.0, 1.0]))]
    };
    assert_eq!(both(Loss::Hinge).map(|loss| read::<f64, 1>(&loss)[0]), [0.75 + 1.0, 1.0]);
    assert_eq!(both(Loss::Wasserstein).map(|loss| read::<f64, 1>(&loss)[0]), [-1.0 - 0.75, 1.0]);
}
