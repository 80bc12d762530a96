#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {}

pub enum Params<'a> {
    Unused(&'a [u8]),
}
