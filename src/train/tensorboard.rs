//! TensorBoard event files: framed protocol buffers, of which a few fields are needed.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;

/// The start of a file that goes on after `update`. It withdraws what earlier files say of later updates.
pub(super) fn sequel(update: u64) -> Vec<u8> {
    const STATUS_START: [u8; 2] = [1 << 3, 1];
    let restart = frame([wall_time(0.0), vec![2 << 3], varint(update + 1), delimited(7, &STATUS_START)].concat());
    // TensorBoard's Python loader takes the first start that it meets for the run's own, and withdraws nothing.
    [version(0.0), restart.clone(), restart].concat()
}

/// The start of a file whose first event was so long ago.
pub(super) fn version(seconds_ago: f64) -> Vec<u8> {
    frame([wall_time(seconds_ago), delimited(3, b"brain.Event:2")].concat())
}

/// One event with a scalar for each number of the line.
pub(super) fn event(update: u64, line: &Value, seconds_ago: f64) -> Vec<u8> {
    let mut summary = Vec::new();
    add_scalars("", line, &mut summary);
    frame([wall_time(seconds_ago), vec![2 << 3], varint(update), delimited(5, &summary)].concat())
}

fn add_scalars(tag: &str, value: &Value, summary: &mut Vec<u8>) {
    let below = |key: &dyn std::fmt::Display| if tag.is_empty() { key.to_string() } else { format!("{tag}/{key}") };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(key, value)| add_scalars(&below(key), value, summary)),
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, value)| add_scalars(&below(&index), value, summary))
        }
        Value::Number(number) if !matches!(tag, "update" | "samples") => {
            let simple_value = (number.as_f64().unwrap_or(f64::NAN) as f32).to_le_bytes();
            summary.extend(delimited(1, &[&delimited(1, tag.as_bytes())[..], &[2 << 3 | 5], &simple_value].concat()));
        }
        _ => {}
    }
}

fn wall_time(seconds_ago: f64) -> Vec<u8> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
    [&[1 << 3 | 1][..], &(now - seconds_ago).to_le_bytes()].concat()
}

fn delimited(field: u8, bytes: &[u8]) -> Vec<u8> {
    [&[field << 3 | 2][..], &varint(bytes.len() as u64), bytes].concat()
}

fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

fn frame(record: Vec<u8>) -> Vec<u8> {
    let masked_checksum = |bytes: &[u8]| crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes();
    let length = (record.len() as u64).to_le_bytes();
    [&length[..], &masked_checksum(&length), &record, &masked_checksum(&record)].concat()
}
