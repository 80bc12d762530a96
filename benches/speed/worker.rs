//! A process that holds one module, or the bare libraries, and measures what it is told to.
//! Each line of input is a [`Request`], and each line of output its figures or its failure.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use crate::client::{Client, Session, USER_PIN};
use crate::rows::{self, Key, Row, Step, Work};
use crate::{Result, bare, steps};

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Makes a token with every key that the module can make.
    SetUp,
    /// Gives the seconds to load the module and sign once, those of the login in between, and the
    /// bytes by which the process grew.
    Start,
    /// Adds the numbered keys.
    Fill,
    /// Gives the operations a second.
    Rate { row: String, seconds: f64 },
    /// Gives the P-256 signatures a second, on whichever cores the system chooses.
    Sign { threads: usize, seconds: f64 },
    /// Gives the seconds to find one of `among` numbered keys, for the first time and again.
    Search { by: CK_ATTRIBUTE_TYPE, among: u64, count: u64 },
    /// Gives the seconds to store a key. The keys are then destroyed.
    Create { count: u64 },
    /// Gives the seconds for each object of a full listing, and the bytes by which the process grew.
    List,
    /// Keeps more sessions open, or more session objects.
    Crowd { sessions: u64, objects: u64 },
    /// Stores and destroys keys, and gives the commits a second.
    Churn { seconds: f64 },
}

pub type Answer = std::result::Result<Vec<f64>, String>;

pub fn serve(module: Option<&Path>) -> Result<()> {
    let mut worker = Worker { module, token: None, steps: HashMap::new(), numbers_used: 0 };
    for line in std::io::stdin().lines() {
        let answer: Answer =
            worker.answer(serde_json::from_str(&line?)?).map_err(|error| error.to_string());
        println!("{}", serde_json::to_string(&answer)?);
    }
    worker.token.map_or(Ok(()), |(client, _)| client.finalize())
}

struct Worker<'a> {
    module: Option<&'a Path>,
    token: Option<(Client, Session)>,
    /// Kept from round to round, as an application keeps its session and key.
    steps: HashMap<&'static str, Step>,
    numbers_used: u64,
}

impl Worker<'_> {
    fn answer(&mut self, request: Request) -> Result<Vec<f64>> {
        match request {
            Request::SetUp => self.set_up().map(|()| Vec::new()),
            Request::Start => self.start(),
            Request::Rate { row, seconds } => self.rate(rows::by_name(&row)?, seconds),
            Request::Sign { threads, seconds } => {
                let ((client, _), first) = (self.token()?, self.take_numbers(1 << 32));
                let new_step = || steps::step(client, client.open()?, Work::Sign(Key::P256));
                Ok(vec![rate_of_threads(threads, &new_step, first, seconds)?])
            }
            Request::Fill => {
                let (_, session) = self.token()?;
                let make = |at| session.make_secret(CKM_AES_KEY_GEN, &rows::numbered(at), true);
                (0..rows::NUMBERED).try_for_each(|at| make(at).map(drop)).map(|()| Vec::new())
            }
            Request::Search { by, among, count } => {
                let ((_, session), first) = (self.token()?, self.take_numbers(count));
                let name = |step| rows::numbered(rows::scattered(first + step, among));
                let find = |step| session.find(CKO_SECRET_KEY, by, &name(step)).map(drop);
                Ok(vec![seconds_each(count, find)?, seconds_each(count, find)?])
            }
            Request::Create { count } => {
                let (mut keys, (_, session)) = (Vec::new(), self.token()?);
                let name = |step| format!("new {} {step}", std::process::id());
                let make = |step| session.make_secret(CKM_AES_KEY_GEN, &name(step), true);
                let seconds = seconds_each(count, |step| make(step).map(|key| keys.push(key)))?;
                keys.into_iter().try_for_each(|key| session.destroy(key)).map(|()| vec![seconds])
            }
            Request::List => {
                let (before, start) = (peak_bytes()?, Instant::now());
                let count = self.token()?.1.search(&[], &mut [0; 1000])?;
                Ok(vec![start.elapsed().as_secs_f64() / count as f64, peak_bytes()? - before])
            }
            Request::Crowd { sessions, objects } => {
                let (client, session) = self.token()?;
                let make = |at| session.make_secret(CKM_AES_KEY_GEN, &format!("crowd {at}"), false);
                (0..sessions).try_for_each(|_| client.open().map(drop))?;
                (0..objects).try_for_each(|at| make(at).map(drop)).map(|()| Vec::new())
            }
            Request::Churn { seconds } => {
                let (_, session) = self.token()?;
                let make = move || session.make_secret(CKM_AES_KEY_GEN, "passing", true);
                let mut step: Step = Box::new(move |_| session.destroy(make()?));
                Ok(vec![2.0 * rate(&mut step, 0, seconds)?])
            }
        }
    }

    fn token(&self) -> Result<(Client, Session)> {
        Ok(self.token.ok_or("no module has been started")?)
    }

    fn take_numbers(&mut self, count: u64) -> u64 {
        self.numbers_used += count;
        self.numbers_used - count
    }

    fn set_up(&mut self) -> Result<()> {
        let client = Client::set_up(self.module.ok_or("there is no module")?)?;
        let session = client.open()?;
        session.log_in(CKU_USER, USER_PIN)?;
        self.token = Some((client, session));
        for key in Key::ALL {
            // Its rows will report that the key is missing.
            let _ = steps::make_key(session, key);
        }
        Ok(())
    }

    fn start(&mut self) -> Result<Vec<f64>> {
        let (before, start) = (resident_bytes("VmRSS")?, Instant::now());
        let has_pin = |info: &CK_TOKEN_INFO| info.flags & CKF_USER_PIN_INITIALIZED != 0;
        let client = Client::load(self.module.ok_or("there is no module")?, has_pin)?;
        let session = client.open()?;
        let login = seconds_each(1, |_| session.log_in(CKU_USER, USER_PIN))?;
        steps::step(client, session, Work::Sign(Key::P256))?(0)?;
        let rest = start.elapsed().as_secs_f64() - login;
        self.token = Some((client, session));
        // Linux then takes the peak from here on.
        std::fs::write("/proc/self/clear_refs", "5")?;
        Ok(vec![rest, login, resident_bytes("VmRSS")? - before])
    }

    /// Gives nothing if the work has no bare form.
    fn rate(&mut self, row: &'static Row, seconds: f64) -> Result<Vec<f64>> {
        let (client, first) = (self.token.map(|(client, _)| client), self.take_numbers(1 << 32));
        let new_step = || match client {
            Some(client) => steps::step(client, client.open()?, row.work).map(Some),
            None => bare::step(row.work),
        };
        if row.threads == 1 {
            let step = match self.steps.entry(row.name) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => match new_step()? {
                    Some(step) => entry.insert(step),
                    None => return Ok(Vec::new()),
                },
            };
            return Ok(vec![on_first_core(|| rate(step, first, seconds))?]);
        }
        let new_step = || Ok(new_step()?.ok_or("the work has no bare form")?);
        Ok(vec![rate_of_threads(row.threads, &new_step, first, seconds)?])
    }
}

fn rate_of_threads(
    count: usize,
    new_step: &(dyn Fn() -> Result<Step> + Sync),
    first: u64,
    seconds: f64,
) -> Result<f64> {
    let ready = Barrier::new(count);
    let share = || {
        let step = new_step();
        ready.wait();
        rate(&mut step?, first, seconds)
    };
    std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|_| scope.spawn(share)));
        threads.into_iter().map(|thread| thread.join().expect("no step panics")).sum()
    })
}

/// The cores of a virtual machine can differ in speed for seconds on end, so all take turns on one.
fn on_first_core<T>(work: impl FnOnce() -> T) -> T {
    let size = size_of::<libc::cpu_set_t>();
    unsafe {
        let (mut allowed, mut first) = std::mem::zeroed();
        libc::sched_getaffinity(0, size, &mut allowed);
        let core = (0..8 * size).find(|core| libc::CPU_ISSET(*core, &allowed));
        libc::CPU_SET(core.unwrap_or(0), &mut first);
        libc::sched_setaffinity(0, size, &first);
        let value = work();
        libc::sched_setaffinity(0, size, &allowed);
        value
    }
}

/// Operations a second, after one that is not timed.
fn rate(step: &mut Step, first: u64, seconds: f64) -> Result<f64> {
    step(first)?;
    let (start, limit) = (Instant::now(), Duration::from_secs_f64(seconds));
    let (mut done, mut spent) = (0, Duration::ZERO);
    while spent < limit {
        // Reading the clock costs as much as the quickest calls.
        let batch = done / 16 + 1;
        (1..=batch).try_for_each(|at| step(first + done + at))?;
        (done, spent) = (done + batch, start.elapsed());
    }
    Ok(done as f64 / spent.as_secs_f64())
}

fn seconds_each(count: u64, step: impl FnMut(u64) -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    (0..count).try_for_each(step)?;
    Ok(start.elapsed().as_secs_f64() / count as f64)
}

fn peak_bytes() -> Result<f64> {
    resident_bytes("VmHWM")
}

fn resident_bytes(field: &str) -> Result<f64> {
    resident_bytes_of(std::process::id(), field)
}

pub fn resident_bytes_of(process: u32, field: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find(|line| line.starts_with(field));
    let kib = line.and_then(|line| line.split_whitespace().nth(1)).ok_or("no memory figures")?;
    Ok(kib.parse::<f64>()? * 1024.0)
}
