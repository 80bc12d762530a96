//! Changes to one frame of a conversation, from fuzz data. They need no knowledge of the wire
//! format, and leave the rest of the frame, with its handles, as it was.

use crate::input::Input;

pub const HEADER_BYTES: usize = 4;
const MOST_EDITS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Requests,
    Replies,
}

pub struct Tampering {
    pub side: Side,
    /// How many frames pass before the one that is changed.
    pub after: usize,
    /// Whether every later frame is changed too, but for the greetings.
    pub persists: bool,
    /// Whether the header is changed with the rest, and not put right.
    pub breaks_framing: bool,
    edits: Vec<u8>,
}

impl Tampering {
    pub fn new(side: Side, after: usize, input: &mut Input) -> Self {
        let (persists, breaks_framing) = (input.rarely(), input.rarely());
        Self { side, after, persists, breaks_framing, edits: input.0.into() }
    }

    /// `earlier` are the frames that went the same way before.
    pub fn apply(&self, frame: &[u8], earlier: &[Vec<u8>]) -> Vec<u8> {
        let start = if self.breaks_framing { 0 } else { HEADER_BYTES };
        let (mut bytes, input) = (frame[start..].to_vec(), &mut Input(&self.edits));
        for _ in 0..MOST_EDITS {
            match input.byte() {
                0 => {}
                0xf0.. if !earlier.is_empty() => bytes = input.pick(earlier)[start..].into(),
                choice => edit(&mut bytes, choice, input),
            }
        }
        let header = (bytes.len() as u32).to_be_bytes();
        [&header[..start], &bytes].concat()
    }
}

fn edit(bytes: &mut Vec<u8>, choice: u8, input: &mut Input) {
    let at = usize::from(u16::from_le_bytes(input.array())) % (bytes.len() + 1);
    let (mut rest, byte) = (bytes.split_off(at), input.byte());
    match (choice % 10, rest.first_mut()) {
        (0, _) => rest.clear(),
        (1, Some(first)) => *first ^= 1 << (byte % 8),
        (2, Some(first)) => *first = byte,
        // Another variant, or `None` for `Some`.
        (3, Some(first)) => *first = byte % 8,
        // If this is a length, the next two keep the frame well-formed.
        (4, Some(first)) => {
            *first = first.wrapping_add(byte % 64);
            rest.splice(1..1, vec![0; usize::from(byte % 64)]);
        }
        (5, Some(first)) => {
            let fewer = byte.min(*first);
            *first -= fewer;
            rest.drain(1..rest.len().min(1 + usize::from(fewer)));
        }
        // Any number for the one that begins here, or a length that is merely claimed.
        (6 | 7, Some(_)) => {
            let last = rest.iter().position(|byte| *byte < 0x80).unwrap_or(0);
            let number = if choice % 10 == 6 { u64::MAX >> (byte % 64) } else { 1 << (byte % 64) };
            rest.splice(..=last, varint(number));
        }
        (8, _) => rest = input.bytes(&[1, 2, 16]),
        _ => rest.insert(0, byte),
    }
    bytes.extend(rest);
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
