//! Notes the answers that a call does not return, but hands to its caller as it goes.

use std::ops::Deref;

use cryptoki_sys::*;

use super::attributes::attribute;
use super::values::list;
use crate::engine::api::{Engine, Front};
use crate::engine::current_call;
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::mechanism::Output;
use crate::object::attribute::Name;
use crate::object::{Attributes, Reading};
use crate::session::*;

const SHOWN_HANDLES: usize = 16;

pub(super) struct Outputs<E>(pub(super) E);

impl<E: Deref<Target = dyn Engine> + Send + Sync> Front for Outputs<E> {
    fn inner(&self) -> &dyn Engine {
        &*self.0
    }

    fn read_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        wanted: &[CK_ATTRIBUTE_TYPE],
        answer: &mut dyn FnMut(Reading),
    ) -> Result<()> {
        let mut types = wanted.iter();
        self.0.read_attributes(session, object, wanted, &mut |reading| {
            if let Some(&type_) = types.next() {
                note(|| match reading {
                    Reading::Value(value) => attribute(type_, value),
                    Reading::Sensitive => format!("{}=sensitive", Name(type_)),
                    Reading::Absent => format!("{}=absent", Name(type_)),
                });
            }
            answer(reading);
        })
    }

    fn continue_search(
        &self,
        session: SessionHandle,
        most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()> {
        let (mut count, mut first) = (0, Vec::new());
        self.0.continue_search(session, most, &mut |handle| {
            count += 1;
            first.extend((count <= SHOWN_HANDLES).then_some(handle));
            report(handle);
        })?;
        let more = if count > first.len() { "..." } else { "" };
        note(|| format!("count={count}, objects={}{more}", list(first)));
        Ok(())
    }

    fn message(
        &self,
        session: SessionHandle,
        part: MessagePart,
        result: MessageResult,
    ) -> Result<()> {
        let MessageResult::Output(output) = result else {
            return self.0.message(session, part, result);
        };
        measure(output, |output| self.0.message(session, part, MessageResult::Output(output)))
    }

    fn transform(
        &self,
        session: SessionHandle,
        kind: Kind,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        measure(output, |output| self.0.transform(session, kind, part, output))
    }

    fn transform_with(
        &self,
        session: SessionHandle,
        kinds: [Kind; 2],
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        measure(output, |output| self.0.transform_with(session, kinds, part, output))
    }

    fn finish(
        &self,
        session: SessionHandle,
        kind: Kind,
        whole: Option<&[u8]>,
        output: &mut dyn Output,
    ) -> Result<()> {
        measure(output, |output| self.0.finish(session, kind, whole, output))
    }

    fn save_state(&self, session: SessionHandle, output: &mut dyn Output) -> Result<()> {
        measure(output, |output| self.0.save_state(session, output))
    }

    fn wrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        key: ObjectHandle,
        output: &mut dyn Output,
    ) -> Result<()> {
        measure(output, |output| self.0.wrap_key(session, wrapping, key, output))
    }

    fn encapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        output: &mut dyn Output,
    ) -> Result<ObjectHandle> {
        measure(output, |output| self.0.encapsulate_key(session, request, key, template, output))
    }
}

fn note(answer: impl FnOnce() -> String) {
    if log::enabled(Level::Trace) {
        current_call::note(|notes| notes.answers.push(answer()));
    }
}

fn measure<T>(
    inner: &mut dyn Output,
    call: impl FnOnce(&mut dyn Output) -> Result<T>,
) -> Result<T> {
    let mut output = Measured { inner, len: 0 };
    let result = call(&mut output);
    // The length of a plaintext that was refused could tell why.
    if result.as_ref().err().is_none_or(Error::is_no_room) {
        note(|| format!("output={} bytes", output.len));
    }
    result
}

struct Measured<'a> {
    inner: &'a mut dyn Output,
    len: usize,
}

impl Output for Measured<'_> {
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]> {
        self.len = len;
        self.inner.reserve(len)
    }

    fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
        self.inner.truncate(len);
    }

    fn is_query(&self) -> bool {
        self.inner.is_query()
    }

    fn room(&self) -> Option<usize> {
        self.inner.room()
    }
}
