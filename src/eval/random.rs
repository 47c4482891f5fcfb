//! A network that was never trained, whose features score any data (Naeem et al., 2020).

use burn::tensor::Tensor;

use crate::data::Shape;
use crate::nn::{Ends, Extent, LayerSpec, Network, dcgan};
use crate::{Result, Stream};

/// What a config calls it.
pub(super) const NAME: &str = "random";
/// The channels after each halving. The last serves for all further ones.
const CHANNELS: [usize; 3] = [32, 64, 128];
/// Fewer than a small folder has pictures, so that their covariance has full rank.
const FEATURES: usize = 128;
/// The share of its mean that a filter loses. With none, brightness drowns out edges, and with all it goes unseen.
const CENTRING: f64 = 0.8;

/// Runs store its scores, so its layers and weights must stay as they are.
#[derive(Clone)]
pub(super) struct RandomNetwork {
    pub network: Network,
    pub shape: Shape,
}

impl RandomNetwork {
    /// With its weights. It halves the image as the DCGAN does, and ends in a random projection of all that is left.
    pub(super) fn new(shape: Shape) -> Result<(Self, Vec<f32>)> {
        let (halvings, deepest) = dcgan::halvings(shape);
        let mut specs = Vec::new();
        for (level, halving) in halvings.into_iter().enumerate() {
            let channels = CHANNELS[level.min(CHANNELS.len() - 1)];
            specs.extend([dcgan::convolution(Some(channels), halving, false), LayerSpec::named("relu")]);
        }
        specs.push(dcgan::convolution(None, deepest.map(dcgan::Step::whole), false));
        let ends = Ends { input: shape.into(), output: Extent::Vector(FEATURES), purpose: String::new() };
        let network = Network::new(NAME, &specs, &ends)?;
        let mut stream = Stream::new(0, "random network", 0);
        let mut weights = Vec::new();
        for parameter in network.layout.parameters() {
            let inputs = parameter.shape[1..].iter().product();
            (0..parameter.shape[0]).for_each(|_| weights.extend(filter(&mut stream, inputs)));
        }
        Ok((Self { network, shape }, weights))
    }

    pub(super) fn features(&self, parameters: &[Tensor<1>], images: Tensor<4>) -> Tensor<2> {
        self.network.forward(parameters, images * 2.0 - 1.0).flatten(1, 3)
    }
}

/// He's scale keeps the features near one in size.
fn filter(stream: &mut Stream, inputs: usize) -> Vec<f32> {
    let bound = (6.0 / inputs as f64).sqrt();
    let drawn: Vec<f64> = (0..inputs).map(|_| stream.uniform(-bound, bound)).collect();
    let mean = drawn.iter().sum::<f64>() / inputs as f64;
    drawn.into_iter().map(|weight| (weight - CENTRING * mean) as f32).collect()
}
