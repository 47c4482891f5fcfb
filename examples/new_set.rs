//! A set of your own: vectors whose entries never fall. Here it fits a rising curve to data.

use std::sync::Arc;

use acvi::Result;
use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::Set;
use acvi::device::{read, upload};
use acvi::game::{Game, Point};
use acvi::method::{Driver, MethodName, MethodSpec, Problem, Purpose};

struct Rising;

impl Set for Rising {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        read::<f64, 1>(x).windows(2).map(|pair| pair[0] - pair[1]).fold(0.0, f64::max)
    }

    /// Neighbouring runs that fall are pooled into their mean.
    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let mut runs: Vec<(f64, usize)> = Vec::new();
        for value in read::<f64, 1>(&x) {
            let (mut mean, mut count) = (value, 1);
            while let Some((earlier, length)) = runs.pop_if(|(earlier, _)| *earlier > mean) {
                mean = (mean * count as f64 + earlier * length as f64) / (count + length) as f64;
                count += length;
            }
            runs.push((mean, count));
        }
        let pooled = runs.into_iter().flat_map(|(mean, count)| vec![mean; count]).collect();
        Ok(upload(pooled, x.dims(), &x.device()).cast(x.dtype()))
    }
}

/// One player, who minimises `½‖x − data‖²`.
struct Fit(Tensor<1>);

impl Game for Fit {
    fn start(&self) -> Point {
        Point::from_iter([self.0.zeros_like()])
    }

    fn gradient(&self, _: usize, x: &Point, _: u64) -> Tensor<1> {
        x[0].clone() - self.0.clone()
    }
}

fn main() -> Result<()> {
    let data = upload(vec![1.0_f64, 3.0, 2.0, 4.0, 6.0, 5.0, 1.0], [7], &Device::flex());
    let problem = Problem::new(Fit(data), vec![Arc::new(Rising)])?;
    let method = MethodSpec::new(MethodName::PiAcvi, Purpose::SmallGames)?.build(&problem)?;
    let mut driver = Driver::new(problem, method)?;
    driver.run(2000, &mut ())?;
    let fitted = driver.deliver()?.to_vec();
    println!("{fitted:.3?}");
    assert!(fitted.iter().zip([1.0, 2.5, 2.5, 4.0, 4.0, 4.0, 4.0]).all(|(got, by_hand)| (got - by_hand).abs() < 1e-6));
    Ok(())
}
