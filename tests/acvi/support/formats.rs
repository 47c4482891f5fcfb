//! Writers for the input formats, independent of the readers under test.

use std::io::{Cursor, Write};
use std::sync::LazyLock;

use acvi::data::{Dataset, Images};
use sha2::{Digest, Sha256};

/// The first pixels and labels of MNIST.
pub fn digits(count: usize) -> (Vec<u8>, Vec<u8>) {
    static SAMPLE: LazyLock<Images> = LazyLock::new(|| Dataset::Mnist.sample());
    (SAMPLE.pixels()[..count * 784].to_vec(), SAMPLE.labels().unwrap()[..count].to_vec())
}

pub fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn idx(shape: &[u32], values: &[u8]) -> Vec<u8> {
    [0, 0, 8, shape.len() as u8]
        .into_iter()
        .chain(shape.iter().flat_map(|size| size.to_be_bytes()))
        .chain(values.iter().copied())
        .collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn npy(descr: &str, fortran: bool, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let shape: String = shape.iter().map(|size| format!("{size}, ")).collect();
    let order = if fortran { "True" } else { "False" };
    let header =
        format!("{:<117}\n", format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}"));
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

pub fn npy_f64(shape: &[usize], values: &[f64]) -> Vec<u8> {
    npy("<f8", false, shape, bytemuck::cast_slice(values))
}

pub fn npz(arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        archive.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn safetensors_f64(arrays: &[(&str, &[usize], &[f64])]) -> Vec<u8> {
    let view = |shape: &[usize], values| {
        safetensors::tensor::TensorView::new(safetensors::Dtype::F64, shape.to_vec(), bytemuck::cast_slice(values))
    };
    safetensors::serialize(arrays.iter().map(|(name, shape, values)| (*name, view(shape, *values).unwrap())), None)
        .unwrap()
}

pub fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    text.encode_utf16().flat_map(|unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() }).collect()
}

pub fn picture(image: impl Into<image::DynamicImage>, format: image::ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    image.into().write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

pub fn grey(pixels: &[u8]) -> image::GrayImage {
    image::GrayImage::from_raw(28, 28, pixels.to_vec()).unwrap()
}

pub fn join<T: ToString>(cells: impl IntoIterator<Item = T>, delimiter: &str) -> String {
    cells.into_iter().map(|cell| cell.to_string()).collect::<Vec<_>>().join(delimiter)
}
