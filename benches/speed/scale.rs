//! How Jeton's costs change with the size of a token, with sessions, threads and other writers.

use std::path::{Path, PathBuf};

use cryptoki_sys::*;
use jeton::config::{Config, StoreLocation};
use jeton::object::{Attributes, Object, Origin, Policy};
use jeton::token::{Pins, TokenObjects, Tokens, Who, WriteTurn};

use crate::Result;
use crate::client::USER_PIN;
use crate::contender::{Contender, Process};
use crate::report::{self, cell, median, median_ratio, number};
use crate::rows::{self, NUMBERED};
use crate::worker::Request;

/// Measures Jeton with large tokens, many sessions, two threads and a busy writer.
#[derive(clap::Args)]
pub struct Options {
    /// The path of libjeton.so.
    module: PathBuf,
    /// For the tokens. Those that an earlier run has left there are used again.
    #[arg(long)]
    folder: PathBuf,
    #[arg(long, value_delimiter = ',', default_value = "1000,100000,1000000")]
    sizes: Vec<u64>,
    #[arg(long, default_value_t = 41)]
    rounds: usize,
    /// The length of a turn.
    #[arg(long, default_value_t = 0.01)]
    seconds: f64,
}

const KEYS_PER_COMMIT: u64 = 50_000;
const CROWD: u64 = 100_000;
/// Together, fewer than the smallest token has.
const SEARCHES: u64 = 400;
const CREATIONS: u64 = 200;

/// What one process reports, in the order of [`lifetime`], each with its unit.
const COSTS: [(&str, f64, &str); 8] = [
    ("Load, find a key and sign", 1e3, " ms"),
    ("Log in", 1e3, " ms"),
    ("Memory to sign with one key", 1e-6, " MB"),
    ("Find by label, first time", 1e6, " µs"),
    ("Find by label, again", 1e6, " µs"),
    ("Find by ID, first time", 1e6, " µs"),
    ("Find by ID, again", 1e6, " µs"),
    ("Store a new key", 1e6, " µs"),
];
const LISTING: [(&str, f64, &str); 2] =
    [("List everything, per key", 1e6, " µs"), ("Memory to list everything", 1e-6, " MB")];

pub fn run(options: &Options) -> Result<()> {
    sizes(options)?;
    let token = token_of(NUMBERED, options)?;
    crowds(&token, options)?;
    neighbours(&token, options)
}

fn sizes(options: &Options) -> Result<()> {
    let tokens = options.sizes.iter().map(|size| Ok((token_of(*size, options)?, *size)));
    let tokens = tokens.collect::<Result<Vec<_>>>()?;
    let heads = options.sizes.iter().map(|size| number(*size as f64));
    report::head("Keys on the token", heads.chain(["Largest over smallest".into()]));
    let table = |costs: &[(&str, f64, &str)],
                 rounds,
                 measure: &dyn Fn(_, _) -> Result<Vec<f64>>| {
        let mut samples = vec![vec![Vec::new(); tokens.len()]; costs.len()];
        for _ in 0..rounds {
            for (at, (token, size)) in tokens.iter().enumerate() {
                let figures = measure(token.spawn(&options.folder)?, *size)?;
                samples.iter_mut().zip(figures).for_each(|(cost, figure)| cost[at].push(figure));
            }
        }
        for ((title, scale, unit), samples) in costs.iter().zip(samples) {
            let cells = samples.iter().map(|it| cell(median(it.iter().map(|x| x * scale)), unit));
            let growth = median_ratio(&samples[samples.len() - 1], &samples[0]);
            report::line(title, cells.chain([cell(growth, "")]));
        }
        Result::Ok(())
    };
    table(&COSTS, options.rounds.min(15), &lifetime)?;
    table(&LISTING, options.rounds.min(3), &|mut process: Process, _| {
        process.ask(Request::Start)?;
        process.ask(Request::List)
    })
}

fn lifetime(mut process: Process, among: u64) -> Result<Vec<f64>> {
    let search = |by| Request::Search { by, among, count: SEARCHES };
    let requests =
        [Request::Start, search(CKA_LABEL), search(CKA_ID), Request::Create { count: CREATIONS }];
    Ok(requests.into_iter().map(|it| process.ask(it)).collect::<Result<Vec<_>>>()?.concat())
}

fn crowds(token: &Contender, options: &Options) -> Result<()> {
    let mut processes = Vec::new();
    for (sessions, objects) in [(0, 0), (CROWD, 0), (0, CROWD)] {
        processes.push(token.started(&options.folder)?);
        processes.last_mut().expect("it is there").ask(Request::Crowd { sessions, objects })?;
    }
    let heads = ["sessions", "session objects"].map(|it| format!("{} {it}", number(CROWD as f64)));
    report::head("Share of the rate without them", heads);
    for name in ["p256", "hmac", "session", "attribute", "keygen", "find"] {
        let (row, mut rates) = (rows::by_name(name)?, [(); 3].map(|()| Vec::new()));
        for _ in 0..options.rounds {
            for (process, rates) in processes.iter_mut().zip(&mut rates) {
                rates.extend(process.rate(row, options.seconds)?);
            }
        }
        report::line(
            row.title,
            rates[1..].iter().map(|own| cell(median_ratio(own, &rates[0]), "")),
        );
    }
    Ok(())
}

fn neighbours(token: &Contender, options: &Options) -> Result<()> {
    let mut bare = Contender::bare().started(&options.folder)?;
    let [mut signer, mut writer] =
        [token.started(&options.folder)?, token.started(&options.folder)?];
    let heads = ["Two threads", "Two threads, bare", "Beside a writer", "Its commits a second"];
    report::head("Times one thread alone", heads);
    for names in [["p256", "p256-x2"], ["hmac", "hmac-x2"]] {
        let [one, two] = [rows::by_name(names[0])?, rows::by_name(names[1])?];
        let [mut alone, mut paired, mut bare_alone, mut bare_paired, mut beside, mut commits] =
            [(); 6].map(|()| Vec::new());
        let seconds = options.seconds;
        for _ in 0..options.rounds {
            bare_alone.extend(bare.rate(one, seconds)?);
            bare_paired.extend(bare.rate(two, seconds)?);
            paired.extend(signer.rate(two, seconds)?);
            alone.extend(signer.rate(one, seconds)?);
            writer.send(Request::Churn { seconds: seconds * 1.2 })?;
            beside.extend(signer.rate(one, seconds)?);
            commits.extend(writer.receive()?);
        }
        let ratios = [(&paired, &alone), (&bare_paired, &bare_alone), (&beside, &alone)];
        let figures = ratios.map(|(above, below)| median_ratio(above, below));
        report::line(
            one.title,
            figures.into_iter().chain([median(commits)]).map(|it| cell(it, "")),
        );
    }
    Ok(())
}

/// A token with the usual keys and this many numbered ones.
fn token_of(size: u64, options: &Options) -> Result<Contender> {
    let folder = std::path::absolute(options.folder.join(format!("keys-{size}")))?;
    let contender = Contender {
        name: format!("Jeton with {size} keys"),
        module: Some(options.module.canonicalize()?),
        environment: vec![("JETON_DIR".into(), folder.display().to_string())],
    };
    if !folder.exists() {
        eprintln!("Filling a token with {} keys", number(size as f64));
        contender.spawn(&options.folder)?.ask(Request::SetUp)?;
        fill(&folder, size)?;
    }
    Ok(contender)
}

/// Goes below the C API, which would sync once for each key.
fn fill(folder: &Path, size: u64) -> Result<()> {
    let mut config = Config::default();
    config.store = StoreLocation::Folder(folder.into());
    let tokens = Tokens::new(config)?;
    let token = tokens.open(tokens.catalog.slots()?[0])?;
    let keys = Pins::of(&token).authenticate(&Who::User, USER_PIN)?;
    for first in (0..size).step_by(KEYS_PER_COMMIT as usize) {
        let objects = (first..size.min(first + KEYS_PER_COMMIT)).map(numbered_key);
        let objects = objects.collect::<Result<Vec<_>>>()?;
        TokenObjects::of(&token, Some(&keys)).commit(WriteTurn::take(&token)?, &[], &objects)?;
    }
    Ok(())
}

fn numbered_key(number: u64) -> Result<Object> {
    let name = rows::numbered(number);
    let template = Attributes::default()
        .with(CKA_CLASS, CKO_SECRET_KEY)
        .with(CKA_KEY_TYPE, CKK_AES)
        .with(CKA_TOKEN, true)
        .with(CKA_SENSITIVE, true)
        .with(CKA_LABEL, name.as_bytes())
        .with(CKA_ID, name.as_bytes())
        .with(CKA_VALUE, jeton::crypto::random::secret(32)?);
    Ok(Object::new(template, Attributes::default(), Origin::Created, Policy::default())?)
}
