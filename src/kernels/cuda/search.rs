//! Where NVRTC and CUDA's headers may be: in a toolkit, or among Python's packages.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use itertools::Itertools;

/// NVRTC's file, from the folder of a toolkit or of a package.
const LIBRARIES: &[&str] = cfg_select! {
    windows => &["bin/nvrtc64_*_0.dll", "bin/x*/nvrtc64_*_0.dll", "lib/nvrtc64_*_0.dll"],
    _ => &["lib*/libnvrtc.so.[0-9][0-9]", "lib/*-linux-gnu/libnvrtc.so.[0-9][0-9]"],
};
/// The packages that have it, from a folder of Python's. On Windows, PyTorch holds its own copy.
const PACKAGES: [&str; 3] = ["nvidia/cu[0-9][0-9]", "nvidia/cuda_nvrtc", "torch"];
/// Python's folders of packages, from the root of an environment.
const SITES: [&str; 2] = ["lib/python3*/*-packages", "Lib/site-packages"];

static PYTHON_PATH: OnceLock<Vec<PathBuf>> = OnceLock::new();

/// Has the packages of the running Python searched, whether or not its environment is active.
pub(crate) fn set_python_path(folders: Vec<PathBuf>) {
    let _ = PYTHON_PATH.set(folders);
}

pub(super) struct Installation {
    /// The folder of the toolkit or the package.
    pub home: PathBuf,
    pub library: PathBuf,
    /// The folders of headers. Only Burn's operators in half precision include any.
    pub includes: Vec<PathBuf>,
}

/// The `CUDA_PATH` that leads a process without this one's environment to the first NVRTC.
pub(crate) fn toolkit() -> Option<PathBuf> {
    installations().next().map(|first| first.home)
}

/// Every NVRTC that is found, with those first that the user has named.
pub(super) fn installations() -> impl Iterator<Item = Installation> {
    let named = ["CUDA_PATH", "CUDA_HOME"].into_iter().filter_map(env::var_os).map(PathBuf::from);
    let of_python = PYTHON_PATH.get().into_iter().flatten().flat_map(|site| within(site, &PACKAGES));
    let of_environments = environments().flat_map(|root| {
        let packages = within(&root, &SITES).into_iter().flat_map(|site| within(&site, &PACKAGES));
        packages.chain([root])
    });
    // A relative path would load a library from whatever folder the command runs in.
    let homes = named.chain(of_python).chain(of_environments).filter(|home| home.is_absolute()).unique();
    homes.flat_map(|home| {
        // The packages of CUDA 12 each have a part of the headers.
        let includes = within(&home, &["include", "include/cccl", "cccl/include", "../cuda_*/include"]);
        within(&home, LIBRARIES).into_iter().map(move |library| Installation {
            home: home.clone(),
            library,
            includes: includes.clone(),
        })
    })
}

/// The roots of the active environments and toolkits, and then the places where a toolkit is usually installed.
fn environments() -> impl Iterator<Item = PathBuf> {
    let listed = ["PATH", "LD_LIBRARY_PATH"]
        .into_iter()
        .filter_map(env::var_os)
        .flat_map(|list| env::split_paths(&list).collect_vec());
    let active = listed.filter_map(|folder| folder.parent().map(Path::to_owned));
    let conda = env::var_os("CONDA_PREFIX").map(PathBuf::from);
    let of_user = env::home_dir().map(|home| home.join(".local"));
    active.chain(conda).chain(of_user).chain(["/usr/local/cuda", "/opt/cuda"].map(PathBuf::from)).unique()
}

pub(super) fn within(folder: &Path, patterns: &[&str]) -> Vec<PathBuf> {
    let start = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy()));
    patterns.iter().flat_map(|pattern| glob::glob(&start.join(pattern).to_string_lossy())).flatten().flatten().collect()
}
