//! Telling a truncated JPEG.

/// The decoder fills in what is missing without a word, so the markers are followed to the end.
pub(super) fn is_cut(bytes: &[u8], decodes_the_same: impl Fn(&[u8]) -> bool) -> bool {
    const END: u8 = 0xd9;
    const PROGRESSIVE: u8 = 0xc2;
    let mut rest = bytes;
    let mut progressive = false;
    loop {
        rest = match *rest {
            [0xff, END, ..] => return false,
            // Segments state their length. One may hold a thumbnail, with an end of its own.
            [0xff, marker @ (0xc0..=0xcf | 0xda..=0xfe), high, low, ..] => {
                progressive |= marker == PROGRESSIVE;
                rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default()
            }
            [_, ..] => &rest[1..],
            [] => break,
        };
    }
    // Some cameras leave out only the end marker. Then no bytes that follow can change the picture.
    let data = &bytes[..bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    progressive || ![0x55, 0xaa].into_iter().all(|filling| decodes_the_same(&[data, &[filling; 64]].concat()))
}
