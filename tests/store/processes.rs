//! What the traits promise between processes.

use std::io::{BufRead, BufReader};

use jeton::store::RowId;

use crate::support::*;

#[test]
fn processes_take_turns() {
    if let Some(catalog) = parents_catalog() {
        if let Err(error) = catalog.create(slot(0)).and_then(|creation| creation.commit()) {
            crate::failure!(Err::<(), _>(error), Exists);
        }
        for _ in 0..4 {
            let store = catalog.open(slot(0)).unwrap();
            for _ in 0..5 {
                let id = add_counted(&*store).unwrap();
                assert!(counted(&*store).contains(&id));
            }
        }
        return;
    }
    let place = Place::new();
    let children: Vec<_> = (0..16).map(|_| place.child().spawn().unwrap()).collect();
    for child in children {
        assert!(child.wait_with_output().unwrap().status.success());
    }
    assert_eq!(counted(&*place.open()).len(), 16 * 4 * 5);
}

#[test]
fn a_killed_writer_loses_and_hides_nothing() {
    if let Some(catalog) = parents_catalog() {
        let store = catalog.open(slot(0)).unwrap();
        return (0..5000).for_each(|_| println!("{}", add_counted(&*store).unwrap()));
    }
    let place = Place::new().with_token();
    let store = place.open();
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..25 {
        let mut child = place.child().spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut acknowledged = lines.filter_map(|line| line.unwrap().parse().ok().map(RowId));
        let first = acknowledged.next().unwrap();
        std::thread::sleep(std::time::Duration::from_micros(random.u64(..2000)));
        let (stamp, seen) = (store.stamp(), counted(&*store));
        child.kill().unwrap();
        child.wait().unwrap();

        let stamp_stayed = stamp.is_some() && store.stamp() == stamp;
        let stored = counted(&*store);
        assert!(stored.contains(&acknowledged.last().unwrap_or(first)));
        assert!(store.lags() || !stamp_stayed || stored == seen);
        assert!(store.stamp().is_some());
    }
}
