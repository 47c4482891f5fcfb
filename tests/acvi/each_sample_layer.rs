//! The projection that ends a generator, against Clarabel and finite differences.

use acvi::Stream;
use acvi::burn::tensor::{Device, Tensor};
use acvi::device::{read, upload};
use acvi::gan::Model;
use acvi::train::{Config, StoredRun, Which};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::support::formats::{npy_f64, safetensors_f64};
use crate::support::{Scratch, assert_close, distance, dot};

type Row = (Vec<f64>, f64);

/// A set of images, written out for the solver.
#[derive(Clone, Default)]
pub struct Case {
    name: &'static str,
    equalities: Vec<Row>,
    half_spaces: Vec<Row>,
    limits: Option<Vec<[f64; 2]>>,
    radius: Option<f64>,
}

fn normals(purpose: &str, index: usize, count: usize) -> Vec<f64> {
    Stream::new(0, purpose, index as u64).normals(count).into_iter().map(f64::from).collect()
}

/// All hold for a flat grey of 0.2. `width` is that of a line of the image.
pub fn cases(size: usize, width: usize) -> Vec<Case> {
    let through_grey = |row: Vec<f64>| (row.clone(), 0.2 * row.iter().sum::<f64>());
    let random = |purpose, count| (0..count).map(|row| through_grey(normals(purpose, row, size))).collect::<Vec<_>>();
    let sum_of = |has: &dyn Fn(usize) -> bool| through_grey((0..size).map(|at| has(at).into()).collect());
    let ink = sum_of(&|_| true);
    let lines = (0..size / width).map(|line| sum_of(&|at| at / width == line));
    let columns = (0..width).map(|column| sum_of(&|at| at % width == column));
    let tilted = |row| through_grey(normals("tilt", row, size).iter().map(|noise| 1.0 + 0.01 * noise).collect());
    let limits = (0..size).map(|at| if at % 7 == 0 { [0.2; 2] } else { [0.05, 0.5 + 0.1 * (at % 5) as f64] }).collect();
    let (limits, radius, none) = (Some(limits), Some(0.27 * (size as f64).sqrt()), Case::default);
    vec![
        Case { name: "ink", half_spaces: vec![ink.clone()], ..none() },
        Case { name: "box", limits: limits.clone(), ..none() },
        Case { name: "ball", radius, ..none() },
        Case { name: "ten equalities", equalities: random("equal", 10), ..none() },
        Case { name: "dependent sums", equalities: lines.chain(columns).collect(), ..none() },
        Case { name: "forty half-spaces", half_spaces: random("half", 40), ..none() },
        Case { name: "nearly parallel", half_spaces: (0..5).map(tilted).collect(), ..none() },
        Case {
            name: "all",
            equalities: random("equal", 3),
            half_spaces: [random("half", 5), vec![ink]].concat(),
            limits,
            radius,
        },
    ]
}

impl Case {
    /// Writes its files, and gives the entries of `constraints`.
    pub fn constraints(&self, scratch: &Scratch) -> String {
        let mut entries = Vec::new();
        for (kind, rows) in [("equalities", &self.equalities), ("halfspaces", &self.half_spaces)] {
            if let Some((first, _)) = rows.first() {
                let values: Vec<f64> =
                    rows.iter().flat_map(|(row, bound)| row.iter().chain([bound])).copied().collect();
                scratch.write(&format!("{kind}.npy"), npy_f64(&[rows.len(), first.len() + 1], &values));
                entries.push(format!("kind = '{kind}', file = '{kind}.npy'"));
            }
        }
        if let Some(limits) = &self.limits {
            let [min, max]: [Vec<f64>; 2] = [0, 1].map(|side| limits.iter().map(|pair| pair[side]).collect());
            entries.push(format!("kind = 'box', min = {min:?}, max = {max:?}"));
        }
        entries.extend(self.radius.map(|radius| format!("kind = 'l2-ball', radius = {radius}")));
        entries.iter().map(|entry| format!("{{ on = 'each-sample', {entry} }},")).collect()
    }

    fn limits_of(&self, at: usize) -> [f64; 2] {
        self.limits.as_ref().map_or([0.0, 1.0], |limits| limits[at])
    }

    /// Inequalities must hold exactly, and equalities to a distance of 1e-5.
    #[track_caller]
    pub fn assert_holds(&self, image: &[f64]) {
        let beyond = |(row, bound): &Row| (dot(row, image) - bound) / dot(row, row).sqrt();
        assert!(self.equalities.iter().all(|row| beyond(row).abs() <= 1e-5), "{}", self.name);
        assert!(self.half_spaces.iter().all(|row| beyond(row) <= 0.0), "{}", self.name);
        assert!(self.radius.is_none_or(|radius| dot(image, image).sqrt() <= radius), "{}", self.name);
        for (at, pixel) in image.iter().enumerate() {
            let [min, max] = self.limits_of(at);
            assert!((min..=max).contains(pixel) || (min == max && *pixel as f32 == min as f32), "{}", self.name);
        }
    }

    pub fn nearest(&self, target: &[f64]) -> Vec<f64> {
        let size = target.len();
        let sparse =
            |(row, bound): &Row| (row.iter().copied().enumerate().filter(|(_, a)| *a != 0.0).collect(), *bound);
        let mut rows: Vec<(Vec<(usize, f64)>, f64)> =
            self.equalities.iter().chain(&self.half_spaces).map(sparse).collect();
        for at in 0..size {
            let [min, max] = self.limits_of(at);
            rows.extend([(vec![(at, -1.0)], -min), (vec![(at, 1.0)], max)]);
        }
        let equalities = self.equalities.len();
        let mut cones =
            vec![SupportedConeT::ZeroConeT(equalities), SupportedConeT::NonnegativeConeT(rows.len() - equalities)];
        if let Some(radius) = self.radius {
            rows.push((Vec::new(), radius));
            rows.extend((0..size).map(|at| (vec![(at, -1.0)], 0.0)));
            cones.push(SupportedConeT::SecondOrderConeT(size + 1));
        }
        let entries = rows.iter().enumerate().flat_map(|(row, (own, _))| own.iter().map(move |&(at, a)| (row, at, a)));
        let (of_rows, of_columns, values) = entries.collect();
        let a = CscMatrix::new_from_triplets(rows.len(), size, of_rows, of_columns, values);
        let bounds: Vec<f64> = rows.iter().map(|(_, bound)| *bound).collect();
        let linear: Vec<f64> = target.iter().map(|value| -value).collect();
        let settings = DefaultSettings { verbose: false, tol_gap_abs: 1e-12, tol_gap_rel: 1e-12, ..Default::default() };
        let mut solver =
            DefaultSolver::new(&CscMatrix::identity(size), &linear, &a, &bounds, &cones, settings).unwrap();
        solver.solve();
        assert!(matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved), "{}", self.name);
        solver.solution.x
    }
}

/// A run whose generator hands its latents on as they are, so that any image can be projected.
struct Probe {
    scratch: Scratch,
    shape: [usize; 3],
    range: &'static str,
    device: Device,
}

impl Probe {
    fn new(shape: [usize; 3], range: &'static str, device: &Device) -> Self {
        let size: usize = shape.iter().product();
        let scratch = Scratch::with_config(&format!(
            "data.shape = {shape:?}\ndata.range = '{range}'\nmodel.latent = {size}\nmodel.init = 'same.safetensors'\n\
             model.generator = [{{ kind = 'linear', bias = false }}, 'reshape']\nmodel.discriminator = ['flatten', 'linear']"
        ));
        let identity: Vec<f64> = (0..size * size).map(|at| (at % (size + 1) == 0).into()).collect();
        scratch.write("same.safetensors", safetensors_f64(&[("g.0.weight", &[size, size], &identity)]));
        scratch.json("train tiny.toml --set updates=1 --set method.name=gda --set method.lr=1e-30 --out run");
        Self { scratch, shape, range, device: device.clone() }
    }

    fn size(&self) -> usize {
        self.shape.iter().product()
    }

    fn model(&self, case: &Case) -> Model {
        let file = self.scratch.write("case.toml", format!("constraints = [{}]", case.constraints(&self.scratch)));
        let run = StoredRun::open(&self.scratch.path("run"), Which::Last, &self.device, &()).unwrap();
        run.projected_onto(&Config::load(file.to_str().unwrap(), &[]).unwrap(), &()).unwrap().model().clone()
    }

    /// Images in the order of an `.npy`.
    fn tensor(&self, images: &[f64]) -> Tensor<2> {
        let values: Vec<f32> = images.iter().map(|&value| value as f32).collect();
        upload(values, [images.len() / self.size(), self.size()], &self.device)
    }

    fn project(&self, model: &Model, images: Tensor<2>) -> Tensor<2> {
        let ([channels, height, width], [count, size]) = (self.shape, images.dims());
        let (scale, offset) = if self.range == "matched" { (2.0, 1.0) } else { (1.0, 0.0) };
        let planes = (images * scale - offset).reshape([count, height, width, channels]).permute([0, 3, 1, 2]);
        let output = model.generate(planes.reshape([count, size, 1, 1]));
        (output.permute([0, 2, 3, 1]).reshape([count, size]) + offset) / scale
    }

    /// Noise, far-out noise, nearly black and white, and black.
    fn targets(&self) -> Vec<f64> {
        let shapes: [fn(f64) -> f64; 4] =
            [|noise| 0.4 + 0.3 * noise, |noise| 3.0 * noise, |noise| 0.5 + 0.49 * (9.0 * noise - 5.0).tanh(), |_| 0.0];
        let image =
            |(index, shape): (usize, fn(f64) -> f64)| normals("target", index, self.size()).into_iter().map(shape);
        shapes.into_iter().enumerate().flat_map(image).collect()
    }

    fn check_value(&self, case: &Case, model: &Model) {
        let targets = self.targets();
        let projected = read::<f64, 2>(&self.project(model, self.tensor(&targets)));
        for (index, (target, got)) in targets.chunks(self.size()).zip(projected.chunks(self.size())).enumerate() {
            let apart = distance(got, &case.nearest(target));
            assert!(apart < 1e-3, "{}, image {index}: {apart}", case.name);
        }
    }

    /// The Jacobian of a projection is symmetric, so the gradient under weights `w` is the derivative along `w`.
    /// The differences are the solver's, because in f32 they would be mostly rounding.
    fn check_gradient(&self, case: &Case, model: &Model) {
        const STEP: f64 = 2e-4;
        let size = self.size();
        let targets = &self.targets()[..size];
        let rows = case.equalities.iter().chain(&case.half_spaces).take(3);
        let mut along: Vec<f64> = normals("along", 0, size).iter().zip(targets).map(|(noise, x)| noise + x).collect();
        rows.for_each(|(row, _)| along.iter_mut().zip(row).for_each(|(along, a)| *along += a));
        let input = self.tensor(targets).autodiff().require_grad();
        let gradients = (self.project(model, input.clone()) * self.tensor(&along)).backward();
        let gradient = read::<f64, 2>(&input.grad(&gradients).unwrap());

        let moved =
            |sign: f64| targets.iter().zip(&along).map(|(x, along)| x + sign * STEP * along).collect::<Vec<_>>();
        let [ahead, behind] = [1.0, -1.0].map(|sign| case.nearest(&moved(sign)));
        // A pixel that reaches a limit on the way has no derivative.
        let is_clamped =
            |image: &[f64], at: usize| case.limits_of(at).iter().any(|limit| (image[at] - limit).abs() < 1e-6);
        let smooth: Vec<usize> = (0..size).filter(|&at| is_clamped(&ahead, at) == is_clamped(&behind, at)).collect();
        let differences: Vec<f64> = smooth.iter().map(|&at| (ahead[at] - behind[at]) / (2.0 * STEP)).collect();
        let got: Vec<f64> = smooth.iter().map(|&at| gradient[at]).collect();
        let (apart, length) = (distance(&got, &differences), dot(&got, &got).sqrt());
        assert!(smooth.len() * 100 >= size * 98 && apart < 0.01 * length, "{}: {apart} apart, of {length}", case.name);
    }

    fn check_all(&self) {
        for case in cases(self.size(), self.shape[0] * self.shape[2]) {
            let model = self.model(&case);
            self.check_value(&case, &model);
            self.check_gradient(&case, &model);
        }
    }
}

fn check_on(device: &Device) {
    Probe::new([1, 28, 28], "matched", device).check_all();
    Probe::new([3, 8, 9], "unit", device).check_all();
}

#[test]
fn the_layer_is_the_nearest_point_and_has_its_gradient() {
    check_on(&Device::flex());
}

#[test]
#[cfg(feature = "ndarray")]
fn the_reference_layer_is_too() {
    let (device, _) = "ndarray".parse::<acvi::device::DeviceChoice>().unwrap().open().unwrap();
    Probe::new([3, 8, 9], "matched", &device).check_all();
}

#[test]
fn samples_are_the_nearest_points_and_feasible() {
    let probe = Probe::new([3, 8, 9], "unit", &Device::flex());
    let size = probe.size();
    // The generator's first outputs, from planes to the order of an `.npy`.
    let latents = normals("samples", 0, 2 * size);
    let targets: Vec<Vec<f64>> =
        latents.chunks(size).map(|planes| (0..size).map(|at| planes[at % 3 * 72 + at / 3]).collect()).collect();
    for case in cases(size, 27) {
        let samples: Vec<f64> = probe.model(&case).try_sample(600, 0).unwrap().into_iter().map(f64::from).collect();
        samples.chunks(size).for_each(|image| case.assert_holds(image));
        for (target, got) in targets.iter().zip(samples.chunks(size)) {
            assert_close(got, &case.nearest(target), 1e-4);
        }
    }
}

#[cfg(feature = "wgpu")]
mod external_gpu {
    use crate::support::gpu;
    use acvi::device::Traffic;

    use super::*;

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_gpus_layer_is_the_nearest_point_and_has_its_gradient() {
        check_on(&gpu().open().unwrap().0);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_largest_images_meet_ten_rows_on_the_gpu() {
        let (scratch, size) = (Scratch::with_config("data.shape = [3, 128, 128]"), 3 * 128 * 128);
        scratch.json("train tiny.toml --set model.width=1 --set updates=1 --out run");
        let case = cases(size, 384).into_iter().find(|case| case.name == "ten equalities").unwrap();
        let file = scratch.write("case.toml", format!("constraints = [{}]", case.constraints(&scratch)));
        let config = Config::load(file.to_str().unwrap(), &[]).unwrap();
        let [on_cpu, on_gpu] = [Device::flex(), gpu().open().unwrap().0].map(|device| {
            let run = StoredRun::open(&scratch.path("run"), Which::Last, &device, &()).unwrap();
            let run = run.projected_onto(&config, &()).unwrap();
            Traffic::take();
            let images =
                run.model().generate(upload(Stream::new(0, "latents", 0).normals(256), [2, 128, 1, 1], &device));
            assert_eq!(Traffic::take().read_backs, 0);
            // The rows are on pixels in [0, 1], and the generator's output is in [-1, 1].
            read::<f64, 4>(&((images + 1.0) / 2.0).permute([0, 2, 3, 1]))
        });
        assert_close(&on_gpu, &on_cpu, 5e-5);
        for (row, bound) in &case.equalities {
            assert_close(&[dot(row, &on_gpu[size..])], &[*bound], 2e-4 * dot(row, row).sqrt());
        }
    }

    /// The first needs several rounds of threads and many launches, and the second goes through the CPU.
    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn hundreds_of_rows_agree_with_the_cpu() {
        let devices = [Device::flex(), gpu().open().unwrap().0];
        let probes = devices.map(|device| Probe::new([1, 28, 28], "unit", &device));
        for (rows, is_on_the_host) in [(300, false), (700, true)] {
            let row = |index| normals("many", index, 784);
            let half_spaces = (0..rows).map(|index| (row(index), 0.2 * row(index).iter().sum::<f64>() + 5.0)).collect();
            let case = Case { name: "many", half_spaces, ..Case::default() };
            let [(on_cpu, _), (on_gpu, read_backs)] = probes.each_ref().map(|probe| {
                let (model, input) =
                    (probe.model(&case), probe.tensor(&probe.targets()[..784]).autodiff().require_grad());
                Traffic::take();
                let output = probe.project(&model, input.clone());
                let gradients = (output.clone() * probe.tensor(&normals("along", 0, 784))).backward();
                let read_backs = Traffic::take().read_backs;
                ([read::<f64, 2>(&output), read(&input.grad(&gradients).unwrap())].concat(), read_backs)
            });
            assert_close(&on_gpu, &on_cpu, 1e-3);
            assert_eq!(read_backs > 0, is_on_the_host);
        }
    }
}
