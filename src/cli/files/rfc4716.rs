//! SSH public keys in the form of RFC 4716.

use super::openssh;
use super::text::{from_base64, split_line};
use crate::cli::failure::Result;
use crate::object::Attributes;

pub(super) const MARK: &str = "---- BEGIN SSH2 ";
const BEGIN: &str = "---- BEGIN SSH2 PUBLIC KEY ----";
const END: &str = "---- END SSH2 PUBLIC KEY ----";

/// Takes the key at the start of `text`.
pub(super) fn read(text: &mut &str) -> Result<Attributes> {
    let Some(rest) = text.strip_prefix(BEGIN) else {
        return Err(failure!(Input, "private keys in ssh.com's SSH2 form are not supported")
            .advise("Convert it with `puttygen FILE -o NEW`."));
    };
    let (mut block, rest) = rest
        .split_once(END)
        .filter(|(block, _)| !block.contains(MARK))
        .ok_or_else(|| failure!(Input, "an RFC 4716 key lacks its END line"))?;
    *text = rest;
    let (mut body, mut is_continued) = (String::new(), false);
    while !block.is_empty() {
        let line = split_line(&mut block).trim();
        if is_continued || (body.is_empty() && line.contains(':')) {
            is_continued = line.ends_with('\\');
        } else {
            body.push_str(line);
        }
    }
    let blob =
        from_base64(&body).ok_or_else(|| failure!(Input, "an RFC 4716 key is not valid Base64"))?;
    openssh::read_public(&blob).map_err(|failure| failure.about("an RFC 4716 key"))
}
