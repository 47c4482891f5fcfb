//! Writes NAME.metal and NAME.hlsl beside each given NAME.wgsl, with the options that wgpu takes for our kernels.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{Module, front};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    for path in std::env::args_os().skip(1).map(PathBuf::from) {
        translate(&path).map_err(|cause| format!("{}: {cause}", path.display()))?;
    }
    Ok(())
}

fn translate(path: &Path) -> Result<()> {
    let module = front::wgsl::parse_str(&fs::read_to_string(path)?)?;
    // No optional feature, such as f64 or subgroups, since some card lacks each.
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module)?;
    fs::write(path.with_extension("metal"), to_metal(&module, &info)?)?;
    fs::write(path.with_extension("hlsl"), to_hlsl(&module, &info)?)?;
    Ok(())
}

fn to_metal(module: &Module, info: &ModuleInfo) -> Result<String> {
    // The version of macOS 11, the first for Apple silicon.
    let options = msl::Options {
        lang_version: (2, 3),
        force_loop_bounding: false,
        zero_initialize_workgroup_memory: false,
        ..Default::default()
    };
    let (text, written) = msl::write_string(module, info, &options, &Default::default())?;
    written.entry_point_names.into_iter().try_for_each(|name| name.map(drop))?;
    Ok(text)
}

fn to_hlsl(module: &Module, info: &ModuleInfo) -> Result<String> {
    let options = hlsl::Options {
        shader_model: hlsl::ShaderModel::V5_1,
        // HLSL has no name for the number of workgroups, so it comes in a buffer.
        special_constants_binding: Some(hlsl::BindTarget { space: 1, ..Default::default() }),
        force_loop_bounding: false,
        restrict_indexing: false,
        zero_initialize_workgroup_memory: false,
        ..Default::default()
    };
    let mut text = String::new();
    let written = hlsl::Writer::new(&mut text, &options, &Default::default()).write(module, info, None)?;
    written.entry_point_names.into_iter().try_for_each(|name| name.map(drop))?;
    Ok(text)
}
