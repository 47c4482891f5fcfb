//! `devices` and `bench`.

use serde_json::json;

use super::arguments::Bench;
use super::{Context, Output};
use crate::device::{self, DeviceChoice};
use crate::train::{self, Benchmark, Config};
use crate::{Progress, Result, failed};

pub(super) fn devices(context: &Context) -> Output {
    for reason in device::through_cuda().into_iter().filter_map(Result::err) {
        context.terminal.notice(&format!("passed over {reason}"));
    }
    let devices = device::available();
    let text: String = devices.iter().map(|device| format!("{:<8} {}\n", device.name, device.description)).collect();
    Output::new(text, json!({ "devices": devices }))
}

pub(super) fn is_gpu(choice: &DeviceChoice) -> bool {
    !matches!(choice, DeviceChoice::Auto | DeviceChoice::Cpu | DeviceChoice::Ndarray)
}

/// The networks of `digits`, under each kind of constraint that a GPU has kernels for.
pub(super) fn config_of_every_kernel() -> Result<Config> {
    let constraints = "constraints = [
        { kind = 'random-halfspaces', count = 100 },
        { kind = 'random-halfspaces', count = 100, projection = 'greedy' },
        { kind = 'l1-ball', radius = 1 },
        { kind = 'l2-ball', radius = 1 },
        { kind = 'l2-ball', radius = 9, on = 'each-sample' },
    ]";
    Config::load("digits", &[constraints.to_owned()])
}

/// Checks the GPUs that `--device` names, or else all of them.
pub(super) fn check(context: &Context) -> Result<Output> {
    let mut gpus: Vec<DeviceChoice> = context.devices.iter().copied().filter(is_gpu).collect();
    if gpus.is_empty() {
        // The other graphics APIs lead to the same cards.
        let is_first_way = |choice: &DeviceChoice| matches!(choice, DeviceChoice::Gpu(_) | DeviceChoice::Cuda(_));
        gpus = device::available().iter().filter_map(|device| device.name.parse().ok()).filter(is_first_way).collect();
    }
    if gpus.is_empty() {
        return Err(failed!("there is no GPU to check; install its driver, or use --device cpu"));
    }
    let config = config_of_every_kernel()?;
    let mut text = String::new();
    let mut checked = Vec::new();
    for choice in gpus {
        let (device, info) = choice.open()?;
        if let Some(check) = train::check_device(&config, &device)? {
            text += &format!("{info}: all {} results agree with the CPU's, in {:.1} s\n", check.results, check.seconds);
            let mut entry = json!(info);
            entry["check"] = json!(check);
            checked.push(entry);
        }
    }
    Ok(Output::new(text, json!({ "devices": checked })))
}

pub(super) fn bench(arguments: &Bench, context: &Context) -> Result<Output> {
    let config = arguments.source.load(&context.catalogue)?;
    let timed = context
        .on_device(|device| train::bench(&config, arguments.updates, arguments.warm_up, device, &context.terminal))?;
    let Benchmark { updates, median_update_ms: median, mean_update_ms: mean, .. } = timed;
    let Benchmark { networks_ms, optimizer_ms, projection_ms, .. } = timed;
    let mut text = format!("median update {median:.2} ms, mean {mean:.2} ms, over {updates} updates\n");
    text +=
        &format!("networks {networks_ms:.2} ms, optimizer {optimizer_ms:.2} ms, projection {projection_ms:.2} ms\n");
    let speed = 1e3 * timed.gflop_per_update / median;
    let each = |total: u64| total as f64 / updates as f64;
    text += &match timed.peak_gflops {
        Some(peak) => format!("{speed:.0} GFLOP/s, {:.0}% of the cores' f32 peak of {peak:.0}", 100.0 * speed / peak),
        None => format!(
            "{speed:.1} GFLOP/s; an update has {:.1} read-backs of {:.0} numbers in all, and uploads {:.0} bytes",
            each(timed.traffic.read_backs),
            each(timed.traffic.numbers_read),
            each(timed.traffic.bytes_uploaded)
        ),
    };
    if let (Some(one_thread), Some(narrow)) = (timed.one_thread_share, timed.narrow_share) {
        let [one_thread, narrow] = [one_thread, narrow].map(|share| 100.0 * share);
        text += &format!("\n{one_thread:.1}% of the work has one thread, and {narrow:.1}% has 2 to 15 tasks");
    }
    if let Some(launches) = timed.launches {
        text += &format!("\n{:.1} launches an update", each(launches.count));
        text += &format!("; a thread loops at most {} times", launches.longest_loop);
        if let Some(threads) = launches.fewest_threads {
            text += &format!(", and a launch on a million numbers has at least {threads} threads");
        }
    }
    Ok(Output::new(text, timed))
}
