use super::SecretKind;

pub static KINDS: &[SecretKind] = &[];
