use super::Mechanism;

pub static ROWS: &[&[Mechanism]] = &[];
