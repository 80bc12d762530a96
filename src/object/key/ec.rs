use super::PairKind;

pub static KINDS: &[PairKind] = &[];
