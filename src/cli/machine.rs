//! `devices` and `bench`.

use acvi::train::{self, Config};
use acvi::{Result, device};
use serde_json::json;

use super::arguments::Bench;
use super::{Context, Output};

pub fn devices() -> Output {
    let devices = device::available();
    let text: String = devices.iter().map(|device| format!("{:<8} {}\n", device.name, device.description)).collect();
    Output::new(text, json!({ "devices": devices }))
}

pub fn bench(arguments: &Bench, context: &Context) -> Result<Output> {
    let config = Config::load(&arguments.source.config, &arguments.source.overrides)?;
    let timed = train::bench(&config, arguments.updates, arguments.warm_up, &context.device()?, &context.terminal)?;
    let mut text = format!(
        "median update {:.2} ms, mean {:.2} ms, over {} updates\n",
        timed.median_update_ms, timed.mean_update_ms, timed.updates
    );
    text += &format!(
        "networks {:.2} ms, optimizer {:.2} ms, projection {:.2} ms\n",
        timed.networks_ms, timed.optimizer_ms, timed.projection_ms
    );
    let (speed, each) =
        (1e3 * timed.gflop_per_update / timed.median_update_ms, |total: u64| total as f64 / timed.updates as f64);
    text += &match timed.peak_gflops {
        Some(peak) => format!("{speed:.0} GFLOP/s, {:.0}% of the cores' peak of {peak:.0}", 100.0 * speed / peak),
        None => format!(
            "{speed:.1} GFLOP/s; an update has {:.1} read-backs of {:.0} numbers in all, and uploads {:.0} bytes",
            each(timed.traffic.read_backs),
            each(timed.traffic.numbers_read),
            each(timed.traffic.bytes_uploaded)
        ),
    };
    Ok(Output::new(text, timed))
}
