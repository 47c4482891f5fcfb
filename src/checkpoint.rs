//! The checkpoint file: a safetensors file, then the SHA-256 of its bytes.
//!
//! Every later format keeps that trailer and the `format` entry, so that damage and a newer
//! version can always be told apart.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use burn::tensor::{DType, Device, Tensor};
use bytemuck::pod_collect_to_vec;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::backend::{read, upload};
use crate::files::tensors::{self, Named, Stored};
use crate::game::Point;
use crate::{Result, failed, files, require_file};

const FORMAT: u64 = 1;
const LONGEST_HEADER: u64 = 16 << 20;
const LARGEST_FILE: u64 = 16 << 30;

pub(crate) struct Checkpoint {
    pub step: u64,
    /// How many batches each player has drawn.
    pub draws: Vec<u64>,
    pub points: BTreeMap<String, Point>,
    pub numbers: BTreeMap<String, f64>,
    /// Whatever the owner of the driver needs besides.
    pub run: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
struct Header {
    format: u64,
    step: u64,
    draws: Vec<u64>,
    /// The number of tensors in each point.
    points: BTreeMap<String, usize>,
    /// As bits, because JSON has no infinity.
    numbers: BTreeMap<String, u64>,
    run: serde_json::Value,
}

impl Checkpoint {
    pub(crate) fn into_bytes(self) -> Vec<u8> {
        let header = Header {
            format: FORMAT,
            step: self.step,
            draws: self.draws,
            points: self.points.iter().map(|(name, point)| (name.clone(), point.players())).collect(),
            numbers: self.numbers.iter().map(|(name, number)| (name.clone(), number.to_bits())).collect(),
            run: self.run,
        };
        let mut singles = Named::<f32>::new();
        let mut doubles = Named::<f64>::new();
        for (name, point) in self.points {
            for (player, x) in point.into_iter().enumerate() {
                let name = format!("{name}/{player}");
                let shape = x.dims().into();
                if x.dtype() == DType::F64 {
                    doubles.insert(name, Stored { shape, values: read(&x) });
                } else {
                    singles.insert(name, Stored { shape, values: read(&x) });
                }
            }
        }
        let mut bytes = tensors::encode_mixed(&singles, &doubles, Some(serde_json::json!(header).to_string()));
        drop((singles, doubles));
        let checksum = Sha256::digest(&bytes);
        bytes.reserve_exact(checksum.len());
        bytes.extend(checksum);
        bytes
    }

    /// Whether a file is one, be it damaged, and no other safetensors file.
    pub(crate) fn is_one(path: &Path) -> bool {
        let mut head = Vec::new();
        let opened = files::open(path).ok().filter(|opened| opened.format == files::Format::Safetensors);
        let is_read = opened.is_some_and(|opened| opened.content.take(LONGEST_HEADER).read_to_end(&mut head).is_ok());
        is_read && head.array_windows().any(|name| name == b"\"x/0\":")
    }

    /// Reads onto the CPU. Damage is an [`Error::Failed`]; a newer format is an [`Error::Input`].
    pub(crate) fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &Self::read_bytes(path)?)
    }

    pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
        files::read_bytes(path, LARGEST_FILE)
    }

    /// As [`Checkpoint::read`], from the bytes of that file.
    pub(crate) fn parse(path: &Path, bytes: &[u8]) -> Result<Self> {
        let damaged = || failed!("{} is damaged: its checksum or layout is wrong", path.display());
        let (body, checksum) = bytes.split_last_chunk::<32>().ok_or_else(damaged)?;
        if Sha256::digest(body)[..] != checksum[..] {
            return Err(damaged());
        }
        let note = tensors::note(body).ok_or_else(damaged)?;
        let header: serde_json::Value = serde_json::from_str(&note).map_err(|_| damaged())?;
        let format = header["format"].as_u64().unwrap_or(FORMAT);
        require_file!(
            path,
            format <= FORMAT,
            "it has format version {format}, and this acvi reads up to {FORMAT}; upgrade acvi"
        );
        Self::decode(header, body).ok_or_else(damaged)
    }

    fn decode(header: serde_json::Value, body: &[u8]) -> Option<Self> {
        let header: Header = serde_json::from_value(header).ok()?;
        let tensors = SafeTensors::deserialize(body).ok()?;
        let tensor = |name: &str, index: usize| -> Option<Tensor<1>> {
            let view = tensors.tensor(&format!("{name}/{index}")).ok()?;
            let &[len] = view.shape() else { return None };
            match view.dtype() {
                Dtype::F32 => Some(upload(pod_collect_to_vec::<_, f32>(view.data()), [len], &Device::flex())),
                Dtype::F64 => Some(upload(pod_collect_to_vec::<_, f64>(view.data()), [len], &Device::flex())),
                _ => None,
            }
        };
        let point = |(name, &count): (&String, &usize)| {
            Some((name.clone(), (0..count).map(|i| tensor(name, i)).collect::<Option<_>>()?))
        };
        Some(Self {
            step: header.step,
            points: header.points.iter().map(point).collect::<Option<_>>()?,
            numbers: header.numbers.into_iter().map(|(name, bits)| (name, f64::from_bits(bits))).collect(),
            draws: header.draws,
            run: header.run,
        })
    }
}
