//! Named tensors in safetensors files and in PyTorch's `.pth`.

use std::collections::BTreeMap;
use std::path::Path;

use burn::tensor::{bf16, f16};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

use super::{Format, open, read_bytes};
use crate::game::{Layout, Parameter};
use crate::{Context, Error, Result, invalid, listed, require};

const LARGEST_FILE: u64 = 2 << 30;
const MOST_NUMBERS: usize = 1 << 28;
/// Our key in a file's metadata.
const NOTE: &str = "acvi";

#[derive(Clone)]
pub(crate) struct Stored<T> {
    pub shape: Vec<usize>,
    pub values: Vec<T>,
}

pub(crate) type Named<T> = BTreeMap<String, Stored<T>>;

/// Every tensor of a file. Nothing in a `.pth` is run: its pickle is only parsed.
pub(crate) fn read(path: &Path) -> Result<Named<f64>> {
    let opened = open(path)?;
    match opened.format {
        Format::Safetensors => decode(&read_bytes(path, LARGEST_FILE)?).in_file(path),
        Format::Pickle | Format::Zip => read_pytorch(path).map_err(|cause| {
            Error::file(path, format!("cannot read it as a state dict ({cause}); save `model.state_dict()` again"))
        }),
        _ => Err(opened.unexpected(path, "a safetensors or .pth file")),
    }
}

/// The names and shapes, for a message.
pub(crate) fn contents(tensors: &Named<f64>) -> String {
    listed(tensors.iter().map(|(name, stored)| format!("`{name}` {:?}", stored.shape)))
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Named<f64>> {
    let damaged = |cause| invalid!("the file is truncated or damaged ({cause}); copy or export it again");
    let tensor = |(name, view): (&str, TensorView)| {
        let values = numbers(view.dtype(), view.data());
        let values = values.ok_or_else(|| invalid!("`{name}` has type {}; save it as float32", view.dtype()))?;
        Ok((name.to_owned(), Stored { shape: view.shape().to_vec(), values }))
    };
    SafeTensors::deserialize(bytes).map_err(damaged)?.iter().map(tensor).collect()
}

fn read_pytorch(path: &Path) -> Result<Named<f64>, Box<dyn std::error::Error>> {
    use pytorch_reader::DType;
    let tensors = pytorch_reader::PytorchReader::new(path)?.into_tensors();
    if tensors.values().fold(0_usize, |total, tensor| total.saturating_add(tensor.num_elements())) > MOST_NUMBERS {
        return Err(format!("it holds more than the limit of {MOST_NUMBERS} numbers").into());
    }
    let mut named = Named::new();
    for (name, tensor) in tensors {
        let dtype = match tensor.dtype() {
            DType::F64 => Dtype::F64,
            DType::F32 => Dtype::F32,
            DType::F16 => Dtype::F16,
            DType::BF16 => Dtype::BF16,
            DType::I64 => Dtype::I64,
            DType::I32 => Dtype::I32,
            DType::I8 => Dtype::I8,
            DType::U8 => Dtype::U8,
            // It is listed without values, so that it cannot go unnoticed.
            _ => Dtype::BOOL,
        };
        let values = numbers(dtype, &tensor.read()?).unwrap_or_default();
        named.insert(name, Stored { shape: tensor.shape().to_vec(), values });
    }
    Ok(named)
}

fn numbers(dtype: Dtype, bytes: &[u8]) -> Option<Vec<f64>> {
    fn each<const N: usize>(bytes: &[u8], convert: impl Fn([u8; N]) -> f64) -> Option<Vec<f64>> {
        Some(bytes.as_chunks().0.iter().copied().map(convert).collect())
    }
    match dtype {
        Dtype::F64 => each(bytes, f64::from_le_bytes),
        Dtype::F32 => each(bytes, |bytes| f32::from_le_bytes(bytes).into()),
        Dtype::F16 => each(bytes, |bytes| f16::from_le_bytes(bytes).into()),
        Dtype::BF16 => each(bytes, |bytes| bf16::from_le_bytes(bytes).into()),
        Dtype::I64 => each(bytes, |bytes| i64::from_le_bytes(bytes) as f64),
        Dtype::I32 => each(bytes, |bytes| i32::from_le_bytes(bytes).into()),
        Dtype::I8 => each(bytes, |bytes| i8::from_le_bytes(bytes).into()),
        Dtype::U8 => each(bytes, |[byte]| byte.into()),
        _ => None,
    }
}

/// What [`encode`] noted in a safetensors file.
pub(crate) fn note(bytes: &[u8]) -> Option<String> {
    SafeTensors::read_metadata(bytes).ok()?.1.metadata().as_ref()?.get(NOTE).cloned()
}

pub(crate) fn encode(tensors: &Named<f32>, note: Option<String>) -> Vec<u8> {
    encode_mixed(tensors, &Named::new(), note)
}

pub(crate) fn encode_mixed(singles: &Named<f32>, doubles: &Named<f64>, note: Option<String>) -> Vec<u8> {
    fn views<T: bytemuck::Pod>(tensors: &Named<T>, dtype: Dtype) -> impl Iterator<Item = (&String, TensorView<'_>)> {
        tensors.iter().map(move |(name, stored)| {
            let view = TensorView::new(dtype, stored.shape.clone(), bytemuck::cast_slice(&stored.values));
            (name, view.expect("values that fill their shape"))
        })
    }
    let views = views(singles, Dtype::F32).chain(views(doubles, Dtype::F64));
    safetensors::serialize(views, note.map(|note| [(NOTE.into(), note)].into())).expect("tensors with valid views")
}

/// The flat vector of a layout, from the tensors of those names and shapes.
pub(crate) fn gather(tensors: &mut Named<f64>, layout: &Layout) -> Result<Vec<f32>> {
    let mut flat = Vec::with_capacity(layout.size());
    for Parameter { name, shape, range } in layout.parameters() {
        let stored = tensors.remove(name).ok_or_else(|| invalid!("there is no tensor `{name}`"))?;
        require!(stored.shape == *shape, "`{name}` has shape {:?}, but {shape:?} is needed", stored.shape);
        require!(stored.values.len() == range.len(), "`{name}` has a type that is not read; save it as float32");
        flat.extend(stored.values.into_iter().map(|value| value as f32));
        require!(flat[range.clone()].iter().all(|value| value.is_finite()), "`{name}` holds NaN or infinity");
    }
    Ok(flat)
}

/// The inverse of [`gather`].
pub(crate) fn scatter(flat: &[f32], layout: &Layout) -> Named<f32> {
    let stored =
        |tensor: &Parameter| Stored { shape: tensor.shape.clone(), values: flat[tensor.range.clone()].to_vec() };
    layout.parameters().iter().map(|tensor| (tensor.name.clone(), stored(tensor))).collect()
}
