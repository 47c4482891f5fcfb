//! The Inception-v3 network of published FID figures, under the names of pytorch-fid's weights.
//!
//! It is the graph of 2015, whose pooling differs from torchvision's: averages leave the padding out,
//! and the last block takes a maximum.

use burn::tensor::Tensor;
use burn::tensor::module::{avg_pool2d, interpolate, max_pool2d};
use burn::tensor::ops::{AvgPoolOptions, InterpolateMode, InterpolateOptions, MaxPoolOptions};

use crate::files::tensors::{self, Named};
use crate::game::Layout;
use crate::kernels::{Direction, Stepping, layers};
use crate::nn::{convolve, fold_norm, leaky_relu};
use crate::{Result, require};

const FIRST_WEIGHT: &str = "Conv2d_1a_3x3.conv.weight";
const SIDE: usize = 299;
const NORM_EPSILON: f64 = 1e-3;
const FEATURES: usize = 2048;
const CLASSES: usize = 1008;
/// Images at a time. The largest layer then makes 95 MiB.
const PASS: usize = 18;

#[derive(Clone)]
enum Node {
    /// With batch norm and a ReLU.
    Convolution {
        name: String,
        outputs: usize,
        kernel: [usize; 2],
        stepping: Stepping,
    },
    /// Of 3×3 pixels, at stride 2 or else keeping the size.
    Maximum {
        halves: bool,
    },
    Average,
    Chain(Vec<Node>),
    /// Branches whose channels are joined.
    Beside(Vec<Node>),
}
use Node::{Average, Beside, Chain, Maximum};

/// Makes the convolutions under one name.
struct Block(&'static str);

impl Block {
    fn convolution(&self, name: &str, outputs: usize, kernel: [usize; 2], stepping: Stepping) -> Node {
        Node::Convolution { name: format!("{}{name}", self.0), outputs, kernel, stepping }
    }

    /// Padded so that the size stays.
    fn same(&self, name: &str, outputs: usize, kernel: [usize; 2]) -> Node {
        let stepping = Stepping { padding: kernel.map(|side| side / 2), ..Stepping::square(1, 0) };
        self.convolution(name, outputs, kernel, stepping)
    }

    fn point(&self, name: &str, outputs: usize) -> Node {
        self.same(name, outputs, [1, 1])
    }

    /// 3×3, without padding.
    fn unpadded(&self, name: &str, outputs: usize, stride: usize) -> Node {
        self.convolution(name, outputs, [3, 3], Stepping::square(stride, 0))
    }

    /// Convolutions that keep the size, numbered from 1.
    fn chain(&self, name: &str, links: &[(usize, [usize; 2])]) -> Node {
        let link = |(number, (outputs, kernel)): (usize, &(usize, _))| {
            self.same(&format!("{name}_{number}"), *outputs, *kernel)
        };
        Chain((1..).zip(links).map(link).collect())
    }

    fn at_35(&self, pooled: usize) -> Node {
        Beside(vec![
            self.point("branch1x1", 64),
            self.chain("branch5x5", &[(48, [1, 1]), (64, [5, 5])]),
            self.chain("branch3x3dbl", &[(64, [1, 1]), (96, [3, 3]), (96, [3, 3])]),
            Chain(vec![Average, self.point("branch_pool", pooled)]),
        ])
    }

    fn down_to_17(&self) -> Node {
        let double = self.chain("branch3x3dbl", &[(64, [1, 1]), (96, [3, 3])]);
        Beside(vec![
            self.unpadded("branch3x3", 384, 2),
            Chain(vec![double, self.unpadded("branch3x3dbl_3", 96, 2)]),
            Maximum { halves: true },
        ])
    }

    fn at_17(&self, inner: usize) -> Node {
        let point = (inner, [1, 1]);
        let across = (inner, [1, 7]);
        let down = (inner, [7, 1]);
        Beside(vec![
            self.point("branch1x1", 192),
            self.chain("branch7x7", &[point, across, (192, [7, 1])]),
            self.chain("branch7x7dbl", &[point, down, across, down, (192, [1, 7])]),
            Chain(vec![Average, self.point("branch_pool", 192)]),
        ])
    }

    fn down_to_8(&self) -> Node {
        let seven = self.chain("branch7x7x3", &[(192, [1, 1]), (192, [1, 7]), (192, [7, 1])]);
        Beside(vec![
            Chain(vec![self.point("branch3x3_1", 192), self.unpadded("branch3x3_2", 320, 2)]),
            Chain(vec![seven, self.unpadded("branch7x7x3_4", 192, 2)]),
            Maximum { halves: true },
        ])
    }

    fn at_8(&self, pool: Node) -> Node {
        let fork = |name: &str| {
            Beside(vec![self.same(&format!("{name}a"), 384, [1, 3]), self.same(&format!("{name}b"), 384, [3, 1])])
        };
        Beside(vec![
            self.point("branch1x1", 320),
            Chain(vec![self.point("branch3x3_1", 384), fork("branch3x3_2")]),
            Chain(vec![self.chain("branch3x3dbl", &[(448, [1, 1]), (384, [3, 3])]), fork("branch3x3dbl_3")]),
            Chain(vec![pool, self.point("branch_pool", 192)]),
        ])
    }
}

fn graph() -> Node {
    let stem = Block("Conv2d_");
    Chain(vec![
        stem.unpadded("1a_3x3", 32, 2),
        stem.unpadded("2a_3x3", 32, 1),
        stem.same("2b_3x3", 64, [3, 3]),
        Maximum { halves: true },
        stem.point("3b_1x1", 80),
        stem.unpadded("4a_3x3", 192, 1),
        Maximum { halves: true },
        Block("Mixed_5b.").at_35(32),
        Block("Mixed_5c.").at_35(64),
        Block("Mixed_5d.").at_35(64),
        Block("Mixed_6a.").down_to_17(),
        Block("Mixed_6b.").at_17(128),
        Block("Mixed_6c.").at_17(160),
        Block("Mixed_6d.").at_17(160),
        Block("Mixed_6e.").at_17(192),
        Block("Mixed_7a.").down_to_8(),
        Block("Mixed_7b.").at_8(Average),
        Block("Mixed_7c.").at_8(Maximum { halves: false }),
    ])
}

#[derive(Clone)]
pub(super) struct Inception {
    graph: Node,
    /// Each convolution's weights and bias, with its batch norm folded in, and then the logits' weights.
    pub layout: Layout,
}

impl Inception {
    pub(super) fn is_in(tensors: &Named<f64>) -> bool {
        tensors.contains_key(FIRST_WEIGHT)
    }

    /// Takes its weights out of `tensors`.
    pub(super) fn take(tensors: &mut Named<f64>) -> Result<(Self, Vec<f32>)> {
        require!(
            tensors.get("fc.weight").is_none_or(|weight| weight.shape.first() != Some(&1000)),
            "these are torchvision's Inception weights, which give other scores; use pytorch-fid's, \
             pt_inception-2015-12-05-6726825d.pth"
        );
        let graph = graph();
        let mut reader = Reader { tensors, layout: Layout::default(), weights: Vec::new() };
        reader.take(&graph, 3)?;
        let last = reader.tensor("fc.weight", &[CLASSES, FEATURES])?;
        reader.keep("fc.weight".into(), &[CLASSES, FEATURES], last);
        // The published inception score leaves the bias out.
        reader.tensors.retain(|name, _| name != "fc.bias" && !name.ends_with(".num_batches_tracked"));
        Ok((Self { graph, layout: reader.layout }, reader.weights))
    }

    /// The 2,048 pooled features, and the logits.
    pub(super) fn forward(&self, parameters: &[Tensor<1>], images: Tensor<4>) -> [Tensor<2>; 2] {
        let resizing =
            InterpolateOptions::new(InterpolateMode::Bilinear).with_align_corners(false).with_output_size([SIDE; 2]);
        let of_pass = |images: Tensor<4>| {
            let channels = images.dims()[1];
            let input = interpolate(images.repeat_dim(1, 3 / channels), resizing.clone()) * 2.0 - 1.0;
            run(&self.graph, &mut parameters.iter(), input).flatten::<3>(2, 3).mean_dim(2).flatten::<2>(1, 2)
        };
        let features = Tensor::cat(images.split(PASS, 0).into_iter().map(of_pass).collect(), 0);
        let last = parameters[parameters.len() - 1].clone().reshape([CLASSES, FEATURES]);
        [features.clone(), layers(&features).matmul(features, last.transpose())]
    }
}

fn run(node: &Node, parameters: &mut std::slice::Iter<Tensor<1>>, x: Tensor<4>) -> Tensor<4> {
    match node {
        Node::Convolution { outputs, kernel: [height, width], stepping, .. } => {
            let mut next = || parameters.next().expect("the parameters of the layout").clone();
            let kernels = layers(&x);
            let weight = next().reshape([*outputs, x.dims()[1], *height, *width]);
            leaky_relu(kernels.add_bias(convolve(x, weight, *stepping, Direction::Down), next()), 0.0)
        }
        Maximum { halves: true } => max_pool2d(x, MaxPoolOptions::new([3; 2]).with_stride([2; 2])),
        Maximum { halves: false } => {
            max_pool2d(x, MaxPoolOptions::new([3; 2]).with_stride([1; 2]).with_padding([1; 2]))
        }
        Average => {
            let options = AvgPoolOptions::new([3; 2]).with_stride([1; 2]).with_padding([1; 2]);
            avg_pool2d(x, options.with_count_include_pad(false))
        }
        Chain(nodes) => nodes.iter().fold(x, |x, node| run(node, parameters, x)),
        Beside(branches) => Tensor::cat(branches.iter().map(|branch| run(branch, parameters, x.clone())).collect(), 1),
    }
}

struct Reader<'a> {
    tensors: &'a mut Named<f64>,
    layout: Layout,
    weights: Vec<f32>,
}

impl Reader<'_> {
    /// Returns the channels that the node makes of so many.
    fn take(&mut self, node: &Node, inputs: usize) -> Result<usize> {
        match node {
            Node::Convolution { name, outputs, kernel: [height, width], .. } => {
                let shape = [*outputs, inputs, *height, *width];
                let mut weights = self.tensor(&format!("{name}.conv.weight"), &shape)?;
                let [mean, variance, gamma, beta] = ["running_mean", "running_var", "weight", "bias"]
                    .map(|part| self.tensor(&format!("{name}.bn.{part}"), &[*outputs]));
                let bias = fold_norm(&mut weights, [&mean?, &variance?, &gamma?, &beta?], NORM_EPSILON);
                require!(bias.iter().all(|value| value.is_finite()), "`{name}.bn.running_var` is negative");
                self.keep(format!("{name}.weight"), &shape, weights);
                self.keep(format!("{name}.bias"), &[*outputs], bias);
                Ok(*outputs)
            }
            Maximum { .. } | Average => Ok(inputs),
            Chain(nodes) => nodes.iter().try_fold(inputs, |inputs, node| self.take(node, inputs)),
            Beside(branches) => branches.iter().map(|branch| self.take(branch, inputs)).sum(),
        }
    }

    fn tensor(&mut self, name: &str, shape: &[usize]) -> Result<Vec<f32>> {
        let mut alone = Layout::default();
        alone.push(name.into(), shape);
        tensors::gather(self.tensors, &alone)
    }

    fn keep(&mut self, name: String, shape: &[usize], values: Vec<f32>) {
        self.layout.push(name, shape);
        self.weights.extend(values);
    }
}
