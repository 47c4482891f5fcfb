//! A GAN of your own modules: two MLPs learn a mixture of four Gaussians in the plane, with the
//! discriminator's weights held in a ball. Half-way, the run is saved and resumed.

use std::sync::Arc;

use acvi::burn;
use acvi::burn::module::Module;
use acvi::burn::nn::{Linear, LinearConfig};
use acvi::burn::tensor::{Device, Tensor, activation::relu};
use acvi::constraint::{L2Ball, Unconstrained};
use acvi::device::{read, upload};
use acvi::game::{FlatModule, ModuleGame};
use acvi::gan::Loss;
use acvi::method::{Average, Driver, MethodName, MethodSpec, Problem, Purpose};
use acvi::{Result, Stream};

const CENTRES: [[f32; 2]; 4] = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]];
const BATCH: usize = 128;

#[derive(Module, Debug)]
struct Mlp {
    hidden: Vec<Linear>,
    out: Linear,
}

impl Mlp {
    fn new(inputs: usize, outputs: usize, device: &Device) -> Self {
        let hidden = [inputs, 32].map(|inputs| LinearConfig::new(inputs, 32).init(device));
        Self { hidden: hidden.into(), out: LinearConfig::new(32, outputs).init(device) }
    }

    fn forward(&self, x: Tensor<2>) -> Tensor<2> {
        self.out.forward(self.hidden.iter().fold(x, |x, layer| relu(layer.forward(x))))
    }
}

fn noise(count: usize, stream: &mut Stream) -> Tensor<2> {
    upload(stream.normals(2 * count), [count, 2], &Device::flex())
}

fn real(stream: &mut Stream) -> Tensor<2> {
    upload(CENTRES.repeat(BATCH / 4).concat(), [BATCH, 2], &Device::flex()) + noise(BATCH, stream) * 0.1
}

fn driver(discriminator: &FlatModule<Mlp>, generator: &FlatModule<Mlp>) -> Result<Driver> {
    let game = ModuleGame::new(
        0,
        discriminator.clone(),
        generator.clone(),
        |d, g, stream| {
            Loss::NonSaturating.discriminator(d.forward(real(stream)), d.forward(g.forward(noise(BATCH, stream))))
        },
        |d, g, stream| Loss::NonSaturating.generator(d.forward(g.forward(noise(BATCH, stream)))),
    );
    let problem = Problem::new(game, vec![Arc::new(L2Ball::new(8.0)?), Arc::new(Unconstrained)])?;
    let mut spec = MethodSpec::new(MethodName::Eg, Purpose::Networks)?;
    spec.common.lr = 3e-3;
    spec.common.average = Some(Average::Exponential);
    let method = spec.build(&problem)?;
    Driver::new(problem, method)
}

fn main() -> Result<()> {
    let device = Device::flex();
    device.seed(0);
    let (discriminator, generator) =
        (FlatModule::new(Mlp::new(2, 1, &device))?, FlatModule::new(Mlp::new(2, 2, &device))?);

    let checkpoint = std::env::temp_dir().join(format!("mixture-{}.ckpt", std::process::id()));
    let mut first_half = driver(&discriminator, &generator)?;
    first_half.run(1500, &mut ())?;
    first_half.save(&checkpoint)?;
    let mut resumed = driver(&discriminator, &generator)?;
    resumed.restore(&checkpoint)?;
    resumed.run(3000, &mut ())?;
    let _ = std::fs::remove_file(checkpoint);

    let trained = generator.with_weights(&resumed.deliver()?[1]);
    let points: Vec<f32> = read(&trained.forward(noise(1000, &mut Stream::new(1, "samples", 0))));
    for [x, y] in CENTRES {
        let near = points.chunks(2).filter(|point| (point[0] - x).hypot(point[1] - y) < 0.4).count();
        println!("{near} of 1000 samples lie near ({x}, {y})");
        assert!(near > 100, "a mode was missed");
    }
    Ok(())
}
