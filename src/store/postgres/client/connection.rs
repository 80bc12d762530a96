//! Statements over one session. They are queued and sent together, so that a transaction costs few
//! round trips. None has a name, which a pooler could not carry from one transaction to the next.
//! After any fault the connection is of no more use.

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
use crate::store::question;
use crate::store::row::VALUE_BYTES;
use crate::text;

/// The answers to this much fit in the sockets' buffers, so neither side can block the other.
const QUEUE_BYTES: usize = 32 << 10;
const CLOSING_LIMIT: Duration = Duration::from_millis(50);
const BINARY: Option<i16> = Some(1);

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    Flag(bool),
    Bytes(&'a [u8]),
    Number(i64),
    Text(&'a str),
    Numbers(&'a [i64]),
}

pub(crate) type Statement<'a> = (&'static str, &'a [Value<'a>]);

/// The rows of each statement of a batch.
pub(crate) type Answers = Vec<Vec<Fields>>;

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
pub(crate) struct Fields(DataRowBody);

impl Fields {
    pub(crate) fn bytes(&self, column: usize) -> &[u8] {
        let range = self.0.ranges().nth(column).ok().flatten().flatten();
        range.and_then(|range| self.0.buffer().get(range)).unwrap_or_default()
    }

    pub(crate) fn number(&self, column: usize) -> Result<i64> {
        types::int8_from_sql(self.bytes(column)).map_err(|_| Fault::other("a bigint is expected"))
    }

    pub(crate) fn flag(&self, column: usize) -> bool {
        self.bytes(column) == [1]
    }
}

pub(crate) struct Connection {
    stream: Stream,
    /// As the other side gave it at login.
    pub(crate) process_id: i32,
    input: BytesMut,
    output: BytesMut,
    queued: usize,
    /// Whether the answer to the last batch has yet to be read.
    is_unanswered: bool,
    is_broken: bool,
    /// Whether the server has stopped waiting for a synchronous standby.
    was_cut_short: bool,
}

impl Connection {
    pub(super) fn new(stream: Stream) -> Self {
        Self {
            stream,
            process_id: 0,
            input: BytesMut::new(),
            output: BytesMut::new(),
            queued: 0,
            is_unanswered: false,
            is_broken: false,
            was_cut_short: false,
        }
    }

    pub(crate) fn is_usable(&self) -> bool {
        !self.is_broken && self.stream.socket().is_own()
    }

    pub(crate) fn set_timeout(&mut self, timeout: Duration) {
        self.stream.as_mut().timeout = timeout;
    }

    /// Runs what is queued and then these few statements, and returns the rows of each.
    pub(crate) async fn batch(&mut self, statements: &[Statement<'_>]) -> Result<Answers> {
        let mut answers = Vec::from_iter(statements.iter().map(|_| Vec::new()));
        let first = self.queued;
        self.exchange(statements, |index, row| {
            if let Some(rows) = index.checked_sub(first).and_then(|own| answers.get_mut(own)) {
                rows.push(row);
            }
            Ok(())
        })
        .await?;
        Ok(answers)
    }

    /// Queues a statement whose answer does not matter. Its fault may show in a later call.
    pub(crate) fn queue(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        self.encode((sql, values))?;
        if self.output.len() < QUEUE_BYTES {
            Ok(())
        } else {
            question::wait(self.batch(&[])).map(drop)
        }
    }

    /// Runs what is queued and then this statement, whose rows go through `read`.
    pub(crate) fn query<T>(
        &mut self,
        sql: &'static str,
        values: &[Value],
        read: impl Fn(Fields) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (mut rows, own) = (Vec::new(), self.queued);
        let take =
            |index, row| if index == own { read(row).map(|row| rows.push(row)) } else { Ok(()) };
        question::wait(self.exchange(&[(sql, values)], take))?;
        Ok(rows)
    }

    pub(crate) fn first(&mut self, sql: &'static str, values: &[Value]) -> Result<Option<Fields>> {
        Ok(self.query(sql, values, Ok)?.into_iter().next())
    }

    pub(crate) fn run(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        self.first(sql, values).map(drop)
    }

    /// One that a synchronous standby may lack counts as a lost answer.
    pub(crate) fn commit(&mut self) -> Result<()> {
        self.run("COMMIT", &[])?;
        self.is_broken = self.was_cut_short;
        match self.was_cut_short {
            true => Err(Fault::other("the wait for the synchronous standby was cancelled")),
            false => Ok(()),
        }
    }

    /// Waits for the answer only if the server has yet to see statements that it could refuse.
    pub(crate) fn roll_back(&mut self) -> Result<()> {
        if self.queued > 0 || self.is_unanswered {
            return self.run("ROLLBACK", &[]);
        }
        self.encode(("ROLLBACK", &[]))?;
        self.is_broken = true;
        question::wait(self.send_batch()).inspect(|()| self.is_broken = false)
    }

    fn encode(&mut self, (sql, values): Statement) -> Result<()> {
        self.check_sound()?;
        self.is_broken = true;
        let out = &mut self.output;
        frontend::parse("", sql, values.iter().map(|value| value.oid()), out)?;
        frontend::bind("", "", BINARY, values.iter().copied(), Value::write, BINARY, out)
            .map_err(|_| Fault::other("a value is too large"))?;
        frontend::execute("", 0, out)?;
        (self.queued, self.is_broken) = (self.queued + 1, false);
        Ok(())
    }

    fn check_sound(&self) -> Result<()> {
        if self.is_broken {
            Err(Fault::other("an earlier error ended the transaction"))
        } else {
            Ok(())
        }
    }

    /// Sends the queue and the statements, and hands each row to `take` with its statement's place.
    async fn exchange(
        &mut self,
        statements: &[Statement<'_>],
        take: impl FnMut(usize, Fields) -> Result<()>,
    ) -> Result<()> {
        statements.iter().try_for_each(|statement| self.encode(*statement))?;
        self.check_sound()?;
        self.is_broken = true;
        // A pooler may hand its connection to somebody else once a transaction's end is answered.
        self.read_answer(|_, _| Ok(())).await?;
        self.send_batch().await?;
        self.read_answer(take).await?;
        self.is_broken = false;
        Ok(())
    }

    async fn send_batch(&mut self) -> Result<()> {
        (self.queued, self.is_unanswered, self.was_cut_short) = (0, true, false);
        self.send(|out| {
            frontend::sync(out);
            Ok(())
        })
        .await
    }

    async fn read_answer(
        &mut self,
        mut take: impl FnMut(usize, Fields) -> Result<()>,
    ) -> Result<()> {
        let mut index = 0;
        while self.is_unanswered {
            match self.receive().await? {
                Message::ReadyForQuery(_) => self.is_unanswered = false,
                Message::CommandComplete(_) => index += 1,
                Message::DataRow(row) => take(index, Fields(row))?,
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) async fn send(
        &mut self,
        add: impl FnOnce(&mut BytesMut) -> io::Result<()>,
    ) -> Result<()> {
        add(&mut self.output)?;
        let output = std::mem::take(&mut self.output);
        Ok(self.stream.send(&output).await?)
    }

    /// The next message that is neither an error nor a notice.
    pub(super) async fn receive(&mut self) -> Result<Message> {
        loop {
            if Header::parse(&self.input)?.is_some_and(|it| it.len() as usize > VALUE_BYTES) {
                return Err(Fault::other("the server sent a message that is too long"));
            }
            match Message::parse(&mut self.input)? {
                Some(Message::ErrorResponse(error)) => return Err(fault(&error)),
                // The warning has no code of its own, and its text is translated.
                Some(Message::NoticeResponse(notice)) => {
                    self.was_cut_short |= field(notice.fields(), b'F') == "syncrep.c";
                }
                Some(message) => return Ok(message),
                None => self.fill().await?,
            }
        }
    }

    async fn fill(&mut self) -> io::Result<()> {
        let len = self.input.len();
        self.input.resize(len + (8 << 10), 0);
        let read = self.stream.receive(&mut self.input[len..]).await;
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
        self.set_timeout(if question::deadline().is_some() {
            Duration::ZERO
        } else {
            CLOSING_LIMIT
        });
        self.output.clear();
        let _ = question::wait(self.read_answer(|_, _| Ok(())));
        frontend::terminate(&mut self.output);
        let _ = question::wait(self.send(|_| Ok(())));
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
