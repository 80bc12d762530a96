//! Runs every row on every contender, in short turns, so that all see the same machine.

use std::path::PathBuf;

use crate::contender::{Contender, Process};
use crate::report::{self, cell, median, median_ratio};
use crate::rows::{self, ROWS, Row, Work};
use crate::worker::Request;
use crate::{Result, chart};

/// Measures modules beside each other and beside the bare libraries.
#[derive(clap::Args)]
pub struct Options {
    /// NAME=LIBRARY[,VARIABLE=VALUE...]. Each module must have one blank token and no other. The
    /// variable INIT_RESERVED is passed to C_Initialize. The first module is the one judged; its
    /// peers are those with another library.
    #[arg(required = true)]
    modules: Vec<Contender>,
    /// For the bare library's database.
    #[arg(long)]
    folder: PathBuf,
    /// Only these rows.
    #[arg(long, value_delimiter = ',', value_parser = rows::by_name)]
    rows: Vec<&'static Row>,
    #[arg(long, default_value_t = 41)]
    rounds: usize,
    /// The length of a turn.
    #[arg(long, default_value_t = 0.01)]
    seconds: f64,
    /// Where to write an SVG chart.
    #[arg(long)]
    chart: Option<PathBuf>,
}

/// For each contender, its rate in each round; none if it cannot do the work.
type Rates = Vec<Vec<f64>>;

const BARE: usize = 0;
const JUDGED: usize = 1;

pub fn run(options: &Options) -> Result<()> {
    let contenders = [&[Contender::bare()], &options.modules[..]].concat();
    let rows = match &options.rows[..] {
        [] => Vec::from_iter(ROWS),
        chosen => chosen.to_vec(),
    };
    for module in &options.modules {
        module.spawn(&options.folder)?.ask(Request::SetUp)?;
    }
    let names = Vec::from_iter(contenders.iter().map(|contender| contender.name.as_str()));
    let judgements = ["Share of bare", "Added per call", "Times the best peer"];
    report::head("Operations a second", names.iter().copied().chain(judgements));

    let started = contenders.iter().map(|contender| contender.started(&options.folder));
    let mut processes = started.collect::<Result<Vec<_>>>()?;
    let (mut shares, mut is_filled) = (Vec::new(), false);
    for row in rows {
        if matches!(row.work, Work::Find(_)) && !std::mem::replace(&mut is_filled, true) {
            processes[JUDGED..].iter_mut().try_for_each(|it| it.ask(Request::Fill).map(drop))?;
        }
        let rates = measure(row, &mut processes, options);
        print_row(row.title, Some(row), &rates, &contenders);
        if !rates[BARE].is_empty() && row.threads == 1 {
            let share = |own: &Vec<f64>| median_ratio(own, &rates[BARE]);
            shares.push((row.title, Vec::from_iter(rates[JUDGED..].iter().map(share))));
        }
    }
    drop(processes);

    let mut starts = [(); 2].map(|()| vec![Vec::new(); contenders.len()]);
    for _ in 0..options.rounds.min(15) {
        for (at, contender) in contenders.iter().enumerate().skip(JUDGED) {
            let seconds = contender.spawn(&options.folder)?.ask(Request::Start)?;
            starts.iter_mut().zip(seconds).for_each(|(rates, spent)| rates[at].push(1.0 / spent));
        }
    }
    for (title, rates) in ["Load, find a key and sign", "Log in"].into_iter().zip(&starts) {
        print_row(title, None, rates, &contenders);
    }
    if let Some(path) = &options.chart {
        std::fs::write(path, chart::shares(&names[JUDGED..], &shares))?;
    }
    Ok(())
}

fn measure(row: &Row, processes: &mut [Process], options: &Options) -> Rates {
    let mut rates = vec![Vec::new(); processes.len()];
    let mut is_able = vec![true; processes.len()];
    for _ in 0..options.rounds {
        for (at, process) in processes.iter_mut().enumerate() {
            match is_able[at].then(|| process.rate(row, options.seconds)) {
                Some(Ok(rate)) => rates[at].extend(rate),
                Some(Err(error)) => {
                    eprintln!("{}: {error}", row.title);
                    (is_able[at], rates[at]) = (false, Vec::new());
                }
                None => {}
            }
        }
    }
    rates
}

fn print_row(title: &str, row: Option<&Row>, rates: &Rates, contenders: &[Contender]) {
    let (judged, bare) = (&rates[JUDGED], &rates[BARE]);
    let share = median_ratio(judged, bare).map(|share| format!("{:.0}%", share * 100.0));
    // For slower work the difference is lost in the noise.
    let added = row.filter(|_| bare.iter().any(|rate| *rate > 1e6)).and_then(|row| {
        let scale = 1e9 * row.threads as f64 / f64::from(row.calls);
        median(judged.iter().zip(bare).map(|(own, bare)| scale / own - scale / bare))
    });
    let peers =
        (JUDGED..rates.len()).filter(|at| contenders[*at].module != contenders[JUDGED].module);
    let lead = peers.filter_map(|at| median_ratio(judged, &rates[at])).min_by(f64::total_cmp);
    let medians = rates.iter().map(|rates| cell(median(rates.iter().copied()), ""));
    report::line(
        title,
        medians.chain([share.unwrap_or("-".into()), cell(added, " ns"), cell(lead, "")]),
    );
}
