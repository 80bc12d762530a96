//! Prepared statements over one session. They are queued and sent together, so that a
//! transaction costs few round trips. After any fault the connection is of no more use.

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::{BufMut, BytesMut};
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{DataRowBody, ErrorFields, Header, Message};
use postgres_protocol::message::frontend;
use postgres_protocol::types::{self, ArrayDimension};
use postgres_protocol::{IsNull, Oid};

use super::tls::Stream;
use super::{Fault, Result};
use crate::os::fork;
use crate::store::VALUE_BYTES;
use crate::text;

/// The answers to this much fit in the sockets' buffers, so neither side can block the other.
const QUEUE_BYTES: usize = 32 << 10;
const FAREWELL: Duration = Duration::from_millis(50);
const BINARY: Option<i16> = Some(1);

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Flag(bool),
    Bytes(&'a [u8]),
    Number(i64),
    Text(&'a str),
    Numbers(&'a [i64]),
}

impl Value<'_> {
    fn oid(self) -> Oid {
        match self {
            Self::Flag(_) => 16,
            Self::Bytes(_) => 17,
            Self::Number(_) => 20,
            Self::Text(_) => 25,
            Self::Numbers(_) => 1016,
        }
    }

    fn write(self, out: &mut BytesMut) -> Result<IsNull, Box<dyn std::error::Error + Send + Sync>> {
        match self {
            Self::Flag(flag) => out.put_u8(flag.into()),
            Self::Bytes(bytes) => out.put_slice(bytes),
            Self::Number(number) => out.put_i64(number),
            Self::Text(text) => out.put_slice(text.as_bytes()),
            Self::Numbers(numbers) => {
                let shape = [ArrayDimension { len: numbers.len().try_into()?, lower_bound: 1 }];
                let items = numbers.iter().copied().map(Self::Number);
                types::array_to_sql(shape, Self::Number(0).oid(), items, Self::write, out)?;
            }
        }
        Ok(IsNull::No)
    }
}

/// One row of an answer. A null reads as empty.
pub struct Fields(DataRowBody);

impl Fields {
    pub fn bytes(&self, column: usize) -> &[u8] {
        let range = self.0.ranges().nth(column).ok().flatten().flatten();
        range.and_then(|range| self.0.buffer().get(range)).unwrap_or_default()
    }

    pub fn number(&self, column: usize) -> Result<i64> {
        types::int8_from_sql(self.bytes(column)).map_err(|_| Fault::other("a bigint is expected"))
    }

    pub fn flag(&self, column: usize) -> bool {
        self.bytes(column) == [1]
    }
}

pub struct Connection {
    stream: Stream,
    input: BytesMut,
    output: BytesMut,
    /// A statement's name is its index here.
    prepared: Vec<&'static str>,
    queued: usize,
    /// Batches whose answers have not been read.
    unanswered: usize,
    is_broken: bool,
    was_warned: bool,
    generation: u64,
}

impl Connection {
    pub(super) fn new(stream: Stream) -> Self {
        fork::count_forks();
        Self {
            stream,
            input: BytesMut::new(),
            output: BytesMut::new(),
            prepared: Vec::new(),
            queued: 0,
            unanswered: 0,
            is_broken: false,
            was_warned: false,
            generation: fork::generation(),
        }
    }

    /// A child must leave its parent's sessions alone.
    pub fn is_usable(&self) -> bool {
        !self.is_broken && self.generation == fork::generation()
    }

    pub fn set_patience(&mut self, patience: Duration) {
        self.stream.socket().patience = patience;
    }

    /// Queues a statement whose answer does not matter. Its fault may show in a later call.
    pub fn queue(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        self.guarded(|this| {
            this.encode(sql, values)?;
            if this.output.len() < QUEUE_BYTES { Ok(()) } else { this.exchange(|_| Ok(())) }
        })
    }

    /// Runs what is queued and then this statement, whose rows go through `read`.
    pub fn query<T>(
        &mut self,
        sql: &'static str,
        values: &[Value],
        read: impl Fn(Fields) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.guarded(|this| {
            this.encode(sql, values)?;
            this.exchange(|fields| read(fields).map(|row| rows.push(row)))
        })?;
        Ok(rows)
    }

    pub fn first(&mut self, sql: &'static str, values: &[Value]) -> Result<Option<Fields>> {
        Ok(self.query(sql, values, Ok)?.into_iter().next())
    }

    pub fn run(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        self.first(sql, values).map(drop)
    }

    /// A warning counts as a lost answer: so the server reports that its wait for a synchronous
    /// standby was cancelled.
    pub fn commit(&mut self) -> Result<()> {
        self.run("COMMIT", &[])?;
        self.is_broken = self.was_warned;
        if self.was_warned { Err(Fault::other("the commit drew a warning")) } else { Ok(()) }
    }

    /// Waits for the answer only if the server has yet to see statements that it could refuse.
    pub fn roll_back(&mut self) -> Result<()> {
        if self.queued > 0 {
            return self.run("ROLLBACK", &[]);
        }
        self.guarded(|this| this.encode("ROLLBACK", &[]).and_then(|()| this.send_batch()))
    }

    fn guarded(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if !self.is_usable() {
            return Err(Fault::other("an earlier error ended the transaction"));
        }
        self.is_broken = true;
        work(self).inspect(|()| self.is_broken = false)
    }

    fn encode(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        let out = &mut self.output;
        let known = self.prepared.iter().position(|&prepared| prepared == sql);
        let name = known.unwrap_or(self.prepared.len()).to_string();
        if known.is_none() {
            frontend::parse(&name, sql, values.iter().map(|value| value.oid()), out)?;
            self.prepared.push(sql);
        }
        frontend::bind("", &name, BINARY, values.iter().copied(), Value::write, BINARY, out)
            .map_err(|_| Fault::other("a value is too large"))?;
        self.queued += 1;
        Ok(frontend::execute("", 0, out)?)
    }

    fn send_batch(&mut self) -> Result<()> {
        (self.queued, self.unanswered) = (0, self.unanswered + 1);
        self.send(|out| {
            frontend::sync(out);
            Ok(())
        })
    }

    /// Sends the queue, and hands the rows of its last statement to `take`.
    fn exchange(&mut self, mut take: impl FnMut(Fields) -> Result<()>) -> Result<()> {
        let mut unfinished = self.queued;
        self.was_warned = false;
        self.send_batch()?;
        while self.unanswered > 0 {
            match self.receive()? {
                Message::ReadyForQuery(_) => self.unanswered -= 1,
                _ if self.unanswered > 1 => {}
                Message::CommandComplete(_) => unfinished = unfinished.saturating_sub(1),
                Message::DataRow(row) if unfinished == 1 => take(Fields(row))?,
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn send(&mut self, add: impl FnOnce(&mut BytesMut) -> io::Result<()>) -> Result<()> {
        add(&mut self.output)?;
        Ok(self.stream.send(&std::mem::take(&mut self.output))?)
    }

    /// The next message that is neither an error nor a notice.
    pub(super) fn receive(&mut self) -> Result<Message> {
        loop {
            if Header::parse(&self.input)?.is_some_and(|it| it.len() as usize > VALUE_BYTES) {
                return Err(Fault::other("the server sent a message that is too long"));
            }
            match Message::parse(&mut self.input)? {
                Some(Message::ErrorResponse(error)) => return Err(fault(&error)),
                Some(Message::NoticeResponse(notice)) => {
                    self.was_warned |= field(notice.fields(), b'V') == "WARNING";
                }
                Some(message) => return Ok(message),
                None => self.fill()?,
            }
        }
    }

    fn fill(&mut self) -> io::Result<()> {
        let len = self.input.len();
        self.input.resize(len + (8 << 10), 0);
        let read = self.stream.receive(&mut self.input[len..]);
        self.input.truncate(len + read.as_ref().map_or(0, |&read| read));
        match read {
            Ok(1..) => Ok(()),
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error),
            _ => Err(io::Error::other("the server closed the connection")),
        }
    }
}

impl Drop for Connection {
    /// Leaves in good order, or the server would log each end as a failure.
    fn drop(&mut self) {
        if !self.is_usable() {
            return;
        }
        self.set_patience(FAREWELL);
        self.output.clear();
        while self.unanswered > 0
            && let Ok(message) = self.receive()
        {
            self.unanswered -= usize::from(matches!(message, Message::ReadyForQuery(_)));
        }
        frontend::terminate(&mut self.output);
        let _ = self.send(|_| Ok(()));
    }
}

/// The details are left out, since they can quote stored values.
fn fault(error: &postgres_protocol::message::backend::ErrorResponseBody) -> Fault {
    let [severity, code, message] = [b'V', b'C', b'M'].map(|kind| field(error.fields(), kind));
    if severity == "ERROR" { Fault::Refused { code, message } } else { Fault::other(message) }
}

fn field(mut fields: ErrorFields, kind: u8) -> String {
    let found = fields.find(|field| Ok(field.type_() == kind)).ok().flatten();
    found.map(|field| text::escape(field.value_bytes())).unwrap_or_default()
}
