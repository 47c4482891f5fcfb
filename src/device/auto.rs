//! Finding a GPU that works, and saying why the others are passed over.

use burn::tensor::Device;

use super::inventory::{self, available, cards_of_first_api, cards_of_later_apis, cpu};
use super::visible::Visible;
use super::{DeviceChoice, DeviceInfo};
use crate::backend::fault::rejections;
use crate::{Error, Progress, Result, failed, listed};

/// A GPU to try, or else what is passed over, why, and what would cure it.
pub(super) type Candidate = Result<DeviceChoice, String>;

impl DeviceChoice {
    /// Opens the device and says which one it is. Unlike [`DeviceChoice::run`], it cannot pass over a GPU that
    /// fails its check.
    pub fn open(self) -> Result<(Device, DeviceInfo)> {
        if self == Self::Auto { open() } else { inventory::open(self) }
    }

    /// Opens the device, tells `progress` which it is, and does `work` on it.
    ///
    /// Whatever uses a GPU checks it first, before it writes anything. If that fails under
    /// [`Auto`](Self::Auto), `work` starts again on the next GPU or back end, and at last on the CPU.
    pub fn run<T>(self, progress: &dyn Progress, work: impl FnMut(&Device) -> Result<T>) -> Result<T> {
        let tell = |line: &str| progress.notice(line);
        let mut announced = announcing(progress, work);
        if self == Self::Auto {
            return first_fit(candidates(), &tell, &mut announced)
                .unwrap_or_else(|| announced(&Device::flex(), fallback()));
        }
        let (device, info) = self.open()?;
        if let Some(visible) = Visible::from_environment().filter(|visible| is_outside(visible, &info)) {
            tell(&format!("warning: {visible} does not name {self}, which is used because it was asked for"));
        }
        announced(&device, info)
    }

    /// As [`DeviceChoice::run`], on the card that a scheduler [granted](Self::granted). The CPU never stands in for it.
    pub(crate) fn run_granted<T>(
        self,
        grant: &str,
        progress: &dyn Progress,
        work: impl FnMut(&Device) -> Result<T>,
    ) -> Result<T> {
        let mut devices = available();
        let mut ways = vec![self.granted(grant, &devices)?];
        devices.retain(|device| !device.name.starts_with("cuda"));
        ways.extend(self.granted(grant, &devices));
        ways.dedup();
        let unfit = || failed!("the granted GPU does not work; see the reasons above, or ask for no GPU");
        let mut announced = announcing(progress, work);
        first_fit(ways.into_iter().map(Ok), &|line| progress.notice(line), &mut announced).ok_or_else(unfit)?
    }
}

fn announcing<T>(
    progress: &dyn Progress,
    mut work: impl FnMut(&Device) -> Result<T>,
) -> impl FnMut(&Device, DeviceInfo) -> Result<T> {
    move |device, info| {
        progress.notice(&format!("device: {info}"));
        work(device)
    }
}

/// The first GPU that opens. The CPU's description says why there is none.
fn open() -> Result<(Device, DeviceInfo)> {
    let reasons = std::cell::RefCell::new(String::new());
    let note = |line: &str| reasons.borrow_mut().push_str(&format!("; {line}"));
    first_fit(candidates(), &note, &mut |device, info| Ok((device.clone(), info))).unwrap_or_else(|| {
        let description = fallback().description + &reasons.borrow();
        Ok((Device::flex(), DeviceInfo { description, ..cpu() }))
    })
}

fn fallback() -> DeviceInfo {
    DeviceInfo { description: format!("{}; no usable hardware GPU was found", cpu().description), ..cpu() }
}

/// The outcome on the first candidate that opens and is not rejected by `work`.
fn first_fit<T>(
    candidates: impl Iterator<Item = Candidate>,
    tell: &dyn Fn(&str),
    work: &mut dyn FnMut(&Device, DeviceInfo) -> Result<T>,
) -> Option<Result<T>> {
    let mut attempt = |choice: DeviceChoice| {
        let (device, info) = inventory::open(choice).map_err(|error| format!("{choice}: {error}"))?;
        let before = rejections(&device);
        match work(&device, info) {
            Err(error) if rejections(&device) > before => Err(format!("{choice}: {error}")),
            outcome => Ok(outcome),
        }
    };
    let mut outcomes = candidates.map(|candidate| candidate.and_then(&mut attempt));
    outcomes.find_map(|outcome| outcome.inspect_err(|reason| tell(&format!("passed over {reason}"))).ok())
}

/// A back end is looked at only once those before it have failed.
fn candidates() -> impl Iterator<Item = Candidate> {
    let back_ends: &[fn() -> Vec<Candidate>] = match Visible::from_environment() {
        Some(visible) if visible.hides_all() => &[all_hidden],
        _ => &[through_cuda, through_first_api, through_later_apis],
    };
    back_ends.iter().flat_map(|back_end| back_end())
}

fn all_hidden() -> Vec<Candidate> {
    let reason = |visible| Err(format!("every GPU: {visible} hides them; unset it to use one"));
    Visible::from_environment().map(reason).into_iter().collect()
}

/// CUDA itself shows only the visible cards.
fn through_cuda() -> Vec<Candidate> {
    inventory::through_cuda().into_iter().map(|card| choice(&card?)).collect()
}

#[cfg(feature = "wgpu")]
fn through_first_api() -> Vec<Candidate> {
    use super::adapters;

    if !may_have_gpu() {
        return Vec::new();
    }
    let (hardware, software): (Vec<_>, Vec<_>) = adapters::list().into_iter().partition(|info| info.hardware_gpu);
    let mut candidates = among_visible(hardware);
    let cure = "install your card's Vulkan driver";
    let without_compute = adapters::without_compute().into_iter();
    candidates.extend(without_compute.map(|name| Err(format!("{name}: it has no compute shaders; {cure}"))));
    if candidates.is_empty() {
        candidates.push(Err(match software.first() {
            Some(adapter) => format!("{}: it is a software adapter, far slower than the CPU; {cure}", adapter.name),
            None => format!("wgpu: it finds no graphics driver; {cure}"),
        }));
    }
    candidates
}

#[cfg(not(feature = "wgpu"))]
fn through_first_api() -> Vec<Candidate> {
    may_have_gpu().then(|| Err("wgpu: this build lacks it; build with `--features wgpu`".into())).into_iter().collect()
}

fn through_later_apis() -> Vec<Candidate> {
    if may_have_gpu() { among_visible(cards_of_later_apis()) } else { Vec::new() }
}

/// The cards in the order that `CUDA_VISIBLE_DEVICES` gives, after a word on those that it leaves out.
fn among_visible(cards: Vec<DeviceInfo>) -> Vec<Candidate> {
    let Some(visible) = Visible::from_environment() else { return cards.iter().map(choice).collect() };
    let hardware = cards_of_first_api();
    let (mut named, hidden): (Vec<_>, Vec<_>) = cards.iter().partition(|card| visible.rank(card, &hardware).is_some());
    named.sort_by_key(|card| visible.rank(card, &hardware));
    let names = listed(hidden.iter().map(|card| &card.name));
    let reason = format!("{names}: not known to be among {visible}; change that, or name one with <device>");
    (!hidden.is_empty()).then_some(Err(reason)).into_iter().chain(named.into_iter().map(choice)).collect()
}

fn choice(card: &DeviceInfo) -> Candidate {
    card.name.parse().map_err(|error: Error| error.to_string())
}

fn is_outside(visible: &Visible, device: &DeviceInfo) -> bool {
    let is_wgpu_card = device.hardware_gpu && !device.name.starts_with("cuda");
    is_wgpu_card && visible.rank(device, &cards_of_first_api()).is_none()
}

/// On Linux a GPU has a device file. Without one, and unless a driver is named, loading the graphics
/// drivers would only take time and print their complaints.
fn may_have_gpu() -> bool {
    let is_gpu = |name: &str| {
        ["dri", "nv", "dxg", "mali", "kgsl"].iter().any(|start| name.starts_with(start))
            && !name.starts_with("nvme")
            && name != "nvram"
    };
    let listed = std::fs::read_dir("/dev")
        .map(|entries| entries.flatten().any(|entry| is_gpu(&entry.file_name().to_string_lossy())));
    let is_driver_named = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"].iter().any(|name| std::env::var_os(name).is_some());
    !cfg!(target_os = "linux") || is_driver_named || listed.unwrap_or(true)
}
