//! What a server counts, and Prometheus's text format for it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

use super::allowance::Allowance;
use crate::engine::{code_name, code_of};
use crate::error::Error;
use crate::limits;

/// The upper ends of the histogram's buckets.
const MICROSECONDS: [u64; 8] = [25, 100, 500, 2_500, 10_000, 100_000, 1_000_000, 10_000_000];

type PeerMetric = (&'static str, &'static str, &'static str, fn(&Allowance) -> u64);

const OF_EACH_PEER: [PeerMetric; 4] = [
    ("applications", "gauge", "Client processes", |it| it.applications.used() as u64),
    ("connections", "gauge", "Admitted connections", |it| it.connections.used() as u64),
    ("calls_total", "counter", "Calls", |it| it.calls.load(Relaxed)),
    ("wrong_pins_total", "counter", "Wrong PINs", |it| it.pins.wrong.load(Relaxed)),
];

#[derive(Default)]
pub(super) struct Metrics {
    pub(super) dropped: AtomicU64,
    pub(super) reloads: AtomicU64,
    pub(super) failed_reloads: AtomicU64,
    buckets: [AtomicU64; MICROSECONDS.len() + 1],
    nanoseconds: AtomicU64,
    /// By name and not by number, since a client can have a call fail with any number.
    failures: Mutex<BTreeMap<&'static str, u64>>,
}

impl Metrics {
    pub(super) fn count_call(&self, time: Duration, failure: Option<&Error>) {
        let bucket = MICROSECONDS.partition_point(|end| Duration::from_micros(*end) < time);
        self.buckets[bucket].fetch_add(1, Relaxed);
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
        if let Some(error) = failure.filter(|error| !error.is_no_room()) {
            *self.failures.lock().entry(code_name(code_of(error))).or_default() += 1;
        }
    }

    /// `peers` are in the order in which they came, so that none changes its label.
    pub(super) fn page(&self, peers: &[Arc<Allowance>]) -> String {
        let mut page = Page::default();
        let (named, others) = peers.split_at(peers.len().min(limits::PEERS_IN_METRICS));
        for (name, kind, help, read) in OF_EACH_PEER {
            page.begin(name, kind, help);
            named.iter().for_each(|peer| page.add("", Some(("client", &peer.name)), read(peer)));
            if !others.is_empty() {
                page.add(
                    "",
                    Some(("client", "other")),
                    others.iter().map(|it| read(it)).sum::<u64>(),
                );
            }
        }
        page.begin("failed_calls_total", "counter", "Calls that have failed, by return value");
        self.failures.lock().iter().for_each(|(code, it)| page.add("", Some(("code", code)), it));
        page.begin("dropped_connections_total", "counter", "Connections refused or cut off");
        page.add("", None, self.dropped.load(Relaxed));
        page.begin("reloads_total", "counter", "Reloads of the configuration");
        page.add("", Some(("result", "ok")), self.reloads.load(Relaxed));
        page.add("", Some(("result", "failed")), self.failed_reloads.load(Relaxed));

        page.begin("call_seconds", "histogram", "The time that calls take in the server");
        let ends = MICROSECONDS.iter().map(|end| (*end as f64 / 1e6).to_string());
        let mut count = 0;
        for (end, bucket) in ends.chain(["+Inf".into()]).zip(&self.buckets) {
            count += bucket.load(Relaxed);
            page.add("_bucket", Some(("le", &end)), count);
        }
        page.add("_sum", None, self.nanoseconds.load(Relaxed) as f64 / 1e9);
        page.add("_count", None, count);
        page.text
    }
}

#[derive(Default)]
struct Page {
    text: String,
    metric: &'static str,
}

impl Page {
    fn begin(&mut self, metric: &'static str, kind: &str, help: &str) {
        self.metric = metric;
        self.text += &format!("# HELP jeton_{metric} {help}.\n# TYPE jeton_{metric} {kind}\n");
    }

    fn add(&mut self, suffix: &str, label: Option<(&str, &str)>, value: impl Display) {
        let escape = |it: &str| it.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
        let label = label.map(|(name, text)| format!("{{{name}=\"{}\"}}", escape(text)));
        self.text +=
            &format!("jeton_{}{suffix}{} {value}\n", self.metric, label.unwrap_or_default());
    }
}
