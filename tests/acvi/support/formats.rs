//! Writers for the input formats, independent of the readers under test.

use std::collections::BTreeMap;
use std::io::{Cursor, Write};
use std::sync::LazyLock;

use acvi::data::{Dataset, Images};
pub use parquet::basic::Compression;
use parquet::data_type::{ByteArrayType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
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

pub fn npy_text(texts: &[&str]) -> Vec<u8> {
    let letters = texts.iter().flat_map(|text| text.chars().chain(std::iter::repeat('\0')).take(8));
    npy("<U8", false, &[texts.len()], &letters.flat_map(|letter| u32::from(letter).to_le_bytes()).collect::<Vec<_>>())
}

pub fn npz(arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    zip(arrays.iter().map(|(name, bytes)| (format!("{name}.npy"), bytes.clone())))
}

pub fn zip(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// What `torch.save` writes for `{"epoch": 3, **tensors}`, or with the tensors in a dict under `within`.
pub fn pth(tensors: &BTreeMap<String, (Vec<usize>, Vec<f32>)>, within: Option<&str>) -> Vec<u8> {
    let text = |text: &str| [b"X", &(text.len() as u32).to_le_bytes()[..], text.as_bytes()].concat();
    let number = |number: usize| [b"J", &(number as u32).to_le_bytes()[..]].concat();
    let tuple =
        |numbers: &[usize]| [b"(".to_vec(), numbers.iter().flat_map(|n| number(*n)).collect(), b"t".to_vec()].concat();
    let (mut items, mut files) = (Vec::new(), vec![("archive/version".to_owned(), b"3\n".to_vec())]);
    for (key, (name, (shape, values))) in tensors.iter().enumerate() {
        let strides: Vec<usize> = (0..shape.len()).map(|axis| shape[axis + 1..].iter().product()).collect();
        items.extend([text(name), b"ctorch._utils\n_rebuild_tensor_v2\n((".to_vec(), text("storage")].concat());
        items.extend(
            [b"ctorch\nFloatStorage\n".to_vec(), text(&key.to_string()), text("cpu"), number(values.len())].concat(),
        );
        items.extend([b"tQ".to_vec(), number(0), tuple(shape), tuple(&strides)].concat());
        items.extend(b"\x89ccollections\nOrderedDict\n)RtR");
        files.push((format!("archive/data/{key}"), bytemuck::cast_slice(values).to_vec()));
    }
    let items = within.map_or(items.clone(), |key| [text(key), b"}(".to_vec(), items, b"u".to_vec()].concat());
    files.push((
        "archive/data.pkl".into(),
        [b"\x80\x02}(".to_vec(), text("epoch"), number(3), items, b"u.".to_vec()].concat(),
    ));
    zip(files)
}

/// Hugging Face's layout, in row groups of five.
pub fn parquet(pictures: &[Vec<u8>], labels: &[i64], compression: Compression) -> Vec<u8> {
    let schema = "message m { optional group image { optional binary bytes; optional binary path (UTF8); } optional int64 label; }";
    let properties = WriterProperties::builder().set_compression(compression).build();
    let mut file =
        SerializedFileWriter::new(Vec::new(), parse_message_type(schema).unwrap().into(), properties.into()).unwrap();
    for (pictures, labels) in pictures.chunks(5).zip(labels.chunks(5)) {
        let (mut group, rows) = (file.next_row_group().unwrap(), labels.len());
        for (cells, level) in [(pictures.iter().map(|bytes| bytes.clone().into()).collect(), 2), (Vec::new(), 1)] {
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<ByteArrayType>().write_batch(&cells, Some(&vec![level; rows]), None).unwrap();
            column.close().unwrap();
        }
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Int64Type>().write_batch(labels, Some(&vec![1; rows]), None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

pub fn parquet_of_empty_rows(count: usize) -> Vec<u8> {
    let schema = parse_message_type("message m { optional binary image; }").unwrap();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), Default::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<ByteArrayType>().write_batch(&[], Some(&vec![0; count]), None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}

/// Labels as QMNIST has them: eight big-endian integers an image.
pub fn wide_labels(labels: &[u8]) -> Vec<u8> {
    let numbers = labels.iter().flat_map(|&label| [label.into(), 4, 2578, 69, 37, 279_260, 0, 0]);
    let mut file = idx(&[labels.len() as u32, 8], &numbers.flat_map(i32::to_be_bytes).collect::<Vec<_>>());
    file[2] = 0x0c;
    file
}

pub fn pngs(pixels: &[u8]) -> Vec<Vec<u8>> {
    pixels.chunks(784).map(|image| picture(grey(image), image::ImageFormat::Png)).collect()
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

/// Smooth colour images, channels last, whose main colour tells their class of three.
pub fn photos(count: usize, height: usize, width: usize) -> (Vec<u8>, Vec<u8>) {
    let mut pixels = Vec::new();
    for image in 0..count {
        for (row, column) in (0..height).flat_map(|row| (0..width).map(move |column| (row, column))) {
            let wave =
                |channel: usize| (0.2 * row as f64 + 0.13 * column as f64 + (image * (channel + 2)) as f64).sin();
            pixels.extend(
                [0, 1, 2].map(|channel| (50.0 * wave(channel) + if channel == image % 3 { 200.0 } else { 60.0 }) as u8),
            );
        }
    }
    (pixels, (0..count).map(|image| (image % 3) as u8).collect())
}

/// Colour images with each one's channels one after the other.
pub fn channels_first(pixels: &[u8], height: usize, width: usize) -> Vec<u8> {
    let of_image =
        |image: &[u8]| (0..3).flat_map(|channel| image[channel..].iter().step_by(3)).copied().collect::<Vec<_>>();
    pixels.chunks(3 * height * width).flat_map(of_image).collect()
}

pub fn colour_png(pixels: &[u8], height: usize, width: usize) -> Vec<u8> {
    picture(image::RgbImage::from_raw(width as u32, height as u32, pixels.to_vec()).unwrap(), image::ImageFormat::Png)
}

/// [`photos`] with the names of their classes, as a `.npz`.
pub fn photo_archive(count: usize, height: usize, width: usize) -> Vec<u8> {
    let (pixels, labels) = photos(count, height, width);
    npz(&[
        ("x", npy("|u1", false, &[count, height, width, 3], &pixels)),
        ("y", npy("|u1", false, &[count], &labels)),
        ("class_names", npy_text(&["red", "Sea Weed", "blue"])),
    ])
}

/// A tar header, for a file of this size or a link to `target`.
pub fn tar_header(name: &str, size: u64, kind: u8, target: &str) -> Vec<u8> {
    let mut block = vec![0; 512];
    for (at, field) in
        [(0, name), (124, &format!("{size:011o}")), (148, "        "), (157, target), (257, "ustar\x0000")]
    {
        block[at..at + field.len()].copy_from_slice(field.as_bytes());
    }
    block[156] = kind;
    let checksum = format!("{:06o}\0", block.iter().map(|byte| u32::from(*byte)).sum::<u32>());
    block[148..155].copy_from_slice(checksum.as_bytes());
    block
}

pub fn tar(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut archive = Vec::new();
    for (name, bytes) in files {
        archive.extend([tar_header(&name, bytes.len() as u64, b'0', ""), bytes].concat());
        archive.resize(archive.len().next_multiple_of(512), 0);
    }
    [archive, vec![0; 1024]].concat()
}

/// Compressed arrays of bytes, each with its first axis fastest.
pub fn mat(arrays: &[(&str, &[u32], &[u8])]) -> Vec<u8> {
    let tagged = |kind: u32, bytes: &[u8]| [&kind.to_le_bytes(), &(bytes.len() as u32).to_le_bytes(), bytes].concat();
    let padded = |kind: u32, bytes: &[u8]| {
        [tagged(kind, bytes), vec![0; bytes.len().next_multiple_of(8) - bytes.len()]].concat()
    };
    let mut file = format!("{:<124}\0\x01IM", "MATLAB 5.0 MAT-file").into_bytes();
    for (name, shape, values) in arrays {
        let fields =
            [(6, &[9, 0, 0, 0, 0, 0, 0, 0][..]), (5, bytemuck::cast_slice(shape)), (1, name.as_bytes()), (2, values)];
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&tagged(14, &fields.map(|(kind, bytes)| padded(kind, bytes)).concat())).unwrap();
        file.extend(tagged(15, &encoder.finish().unwrap()));
    }
    file
}

/// The rows of a matrix with this many columns, as its columns.
pub fn transposed(values: &[u8], columns: usize) -> Vec<u8> {
    (0..columns).flat_map(|column| values[column..].iter().step_by(columns)).copied().collect()
}
