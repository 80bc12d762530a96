//! What the traits promise within one process.

use std::collections::BTreeMap;
use std::thread;

use jeton::store::{Changes, Head, Moves, Past, Record, Revision, Row, RowId, SlotId, Term};

use crate::failure;
use crate::support::*;

#[test]
fn tokens_appear_whole_at_commit() {
    let place = Place::new();
    let (catalog, other) = (place.catalog(), place.catalog());
    failure!(catalog.open(slot(5)), Gone);
    let mut abandoned = catalog.create(slot(5)).unwrap();
    abandoned.insert(&row(RowId(1), &[Term(1)])).unwrap();
    drop(abandoned);

    let mut creation = catalog.create(slot(5)).unwrap();
    creation.put_record("it's; \"odd\" é", &[0, 255]).unwrap();
    creation.insert(&row(RowId(9), &[Term(1)])).unwrap();
    creation.insert(&row(RowId(4), &[Term(1)])).unwrap();
    assert_eq!(other.slots().unwrap(), []);
    creation.commit().unwrap();
    catalog.create(SlotId::MAX).unwrap().commit().unwrap();
    catalog.create(slot(10)).unwrap().commit().unwrap();
    failure!(
        SlotId::new((SlotId::MAX.get() + 1).into()).and_then(|slot| catalog.create(slot)),
        Failed
    );
    failure!(other.create(slot(5)).and_then(|creation| creation.commit()), Exists);

    assert_eq!(other.slots().unwrap(), [slot(5), slot(10), SlotId::MAX]);
    assert_eq!(all_ids(&*other.open(slot(10)).unwrap()), []);
    let store = other.open(slot(5)).unwrap();
    assert!(!store.is_read_only());
    let record = Record { name: "it's; \"odd\" é".into(), value: vec![0, 255] };
    assert_eq!(store.read().unwrap().records().unwrap(), [record]);
    assert_eq!(
        store.read().unwrap().rows(&[RowId(9), RowId(1), RowId(4)]).unwrap(),
        [row(RowId(9), &[Term(1)]), row(RowId(4), &[Term(1)])]
    );
    assert_eq!(add(&*store, &[]), RowId(10));
}

#[test]
fn one_of_many_creators_wins() {
    let place = Place::new();
    let create = |id| {
        let catalog = place.catalog();
        let mut creation = catalog.create(slot(0))?;
        creation.insert(&row(id, &[]))?;
        creation.commit().map(|()| id)
    };
    let results: Vec<_> = thread::scope(|scope| {
        let racers: Vec<_> =
            (1..=12).map(RowId).map(|id| scope.spawn(move || create(id))).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    let (won, lost): (Vec<_>, Vec<_>) = results.into_iter().partition(Result::is_ok);
    assert_eq!(all_ids(&*place.open()), Vec::from_iter(won.into_iter().flatten()));
    assert_eq!(lost.into_iter().map(|result| failure!(result, Exists)).count(), 11);
}

#[test]
fn agrees_with_a_model() {
    let place = Place::new().with_token();
    let store = place.open();
    let mut random = fastrand::Rng::with_seed(1);
    let mut committed = BTreeMap::<RowId, Row>::new();
    for _ in 0..120 {
        let mut model = committed.clone();
        let mut transaction = store.write().unwrap();
        for _ in 0..random.usize(1..5) {
            let terms =
                Vec::from_iter((0..random.usize(..4)).map(|_| Term(random.i64(-3..3) << 61)));
            let (private, body) = (random.bool(), vec![random.u8(..); random.usize(..9000)]);
            let new = |id| Row { private, body, ..row(id, &terms) };
            match (random.u8(..4), random.choice(model.keys().copied())) {
                (0, Some(id)) => {
                    transaction.remove(id).unwrap();
                    model.remove(&id);
                }
                (1, Some(id)) => {
                    model.insert(id, new(id));
                    transaction.replace(&model[&id]).unwrap();
                }
                _ => {
                    let id = transaction.next_id().unwrap();
                    assert_eq!(model.insert(id, new(id)), None);
                    transaction.insert(&model[&id]).unwrap();
                }
            }
        }
        assert_eq!(transaction.list(true).unwrap(), Vec::from_iter(model.keys().copied()));
        if random.u8(..4) > 0 {
            transaction.commit().unwrap();
            committed = model;
        } else {
            drop(transaction);
        }

        let mut view = store.read().unwrap();
        let ids = |keep: &dyn Fn(&Row) -> bool| {
            Vec::from_iter(committed.values().filter(|row| keep(row)).map(|row| row.id))
        };
        let terms = [Term(random.i64(-3..3) << 61), Term(random.i64(-3..3) << 61)];
        let has_term = |row: &Row| row.terms.iter().any(|term| terms.contains(term));
        assert_eq!(view.search(&terms).unwrap(), ids(&has_term));
        assert_eq!(view.list(false).unwrap(), ids(&|row| !row.private));
        assert!(view.rows(&ids(&|_| true)).unwrap().iter().eq(committed.values()));
    }
}

#[test]
fn row_ids_are_not_used_twice() {
    let place = Place::new().with_token();
    let store = place.open();
    let first = add(&*store, &[]);
    change(&*store, |it| it.remove(first));
    failure!(try_change(&*store, |it| it.insert(&row(first, &[]))), Failed);
    failure!(try_change(&*store, |it| it.replace(&row(first, &[]))), Failed);
    assert!(add(&*place.open(), &[]) > first);
}

#[test]
fn holds_the_largest_object() {
    let place = Place::new().with_token();
    let large = Row { body: vec![7; jeton::limits::OBJECT_BYTES + 4096], ..row(RowId(1), &[]) };
    change(&*place.open(), |it| it.insert(&large));
    assert!(place.open().read().unwrap().rows(&[RowId(1)]).unwrap() == [large]);
}

#[test]
fn the_log_names_what_changed() {
    let place = Place::new().with_token();
    let (writer, reader) = (place.open(), place.open());
    let head = || reader.read().unwrap().head().unwrap();
    let since = |known| reader.read().unwrap().news(known).unwrap().past;
    let start = head();
    let [a, b, _] = [(); 3].map(|()| add(&*writer, &[]));
    assert_eq!(
        (head().revision, since(start)),
        (Revision(start.revision.0 + 3), Past::Known(Changes::default()))
    );

    change(&*writer, |it| it.replace(&row(b, &[Term(1)])));
    change(&*writer, |it| it.remove(a).and(it.remove(b)));
    assert_eq!(since(start), Past::Known(Changes { records: false, rows: vec![a, b] }));
    let middle = head();
    change(&*writer, |_| Ok(()));
    assert_eq!(head(), middle);
    change(&*writer, |it| it.put_record("a", b"1").and(it.put_record("b", b"2")));
    change(&*writer, |it| it.put_record("a", b"3").and(it.remove_record("b")));
    assert_eq!(since(middle), Past::Known(Changes { records: true, rows: vec![] }));
    assert_eq!(since(Head { revision: Revision(head().revision.0 + 1), ..head() }), Past::Forked);
    for known in [middle, head()] {
        assert_eq!(since(Head { mark: start.mark, ..known }), Past::Forked);
    }

    change(&*writer, |it| it.renew());
    let renewed = head();
    assert_ne!(renewed.incarnation, middle.incarnation);
    assert_eq!((since(middle), all_ids(&*reader).len()), (Past::Forgotten, 1));
    let record = Record { name: "a".into(), value: b"3".into() };
    assert_eq!(reader.read().unwrap().records().unwrap(), [record]);

    change(&*writer, |it| it.clear().and(it.insert(&row(a, &[Term(2)]))));
    assert_ne!(head().incarnation, renewed.incarnation);
    assert_eq!(all_ids(&*reader), [a]);
    assert_eq!(reader.read().unwrap().records().unwrap(), []);
}

#[test]
fn the_stamp_follows_commits() {
    let place = Place::new().with_token();
    let (writer, reader) = (place.open(), place.open());
    let (own, others) = (writer.stamp(), reader.stamp());
    assert!(own.is_some() && others.is_some());
    add(&*writer, &[]);
    assert_ne!(writer.stamp(), own);
    assert_news(&*reader, others);
}

#[test]
fn readers_and_writers_pass_each_other() {
    let place = Place::new().with_token();
    let store = place.open();
    let mut early = store.read().unwrap();
    let head = early.head().unwrap();
    let mut transaction = store.write().unwrap();
    let id = append(&mut *transaction, &[Term(1)]).unwrap();
    assert_eq!(all_ids(&*store), []);
    assert_eq!(all_ids(&*place.open()), []);
    transaction.commit().unwrap();
    assert_eq!((early.head().unwrap(), early.search(&[Term(1)]).unwrap()), (head, vec![]));
    assert_eq!(all_ids(&*store), [id]);
}

#[test]
fn a_deleted_token_is_gone_even_if_its_slot_is_filled_again() {
    let place = Place::new().with_token();
    let (connected, disconnected) = (place.open(), place.open());
    add(&*connected, &[]);
    disconnected.disconnect();
    let stamp = connected.stamp();
    delete(&*place.catalog(), slot(0)).unwrap();
    assert_eq!(place.catalog().slots().unwrap(), []);
    failure!(delete(&*place.catalog(), slot(0)), Gone);
    assert_news(&*connected, stamp);
    failure!(connected.read().and_then(|mut view| view.head()), Gone);

    let place = place.with_token();
    let successor = place.open();
    let id = add(&*successor, &[]);
    for old in [connected, disconnected] {
        failure!(old.read().and_then(|mut view| view.list(true)), Gone);
        failure!(old.write(), Gone);
    }
    assert_eq!(all_ids(&*place.open()), [id]);
}

#[test]
fn a_token_that_was_replaced_after_the_look_is_not_deleted() {
    let place = Place::new().with_token();
    let seen = place.catalog().incarnation(slot(0));
    change(&*place.open(), |it| it.renew());
    for meant in [seen, None] {
        failure!(place.catalog().delete(slot(0), meant), Exists);
    }
    assert_eq!(place.catalog().slots().unwrap(), [slot(0)]);
}

#[test]
fn large_rows_come_a_few_at_a_time() {
    let place = Place::new().with_token();
    let store = place.open();
    let large = |id: RowId| Row { body: vec![id.0 as u8; 900 << 10], ..row(id, &[]) };
    change(&*store, |it| (1..=7).map(RowId).try_for_each(|id| it.insert(&large(id))));
    let (mut view, mut rest) = (store.read().unwrap(), &[7, 9, 6, 5, 8, 4, 3].map(RowId)[..]);
    for batch in [&[7, 6, 5][..], &[4, 3]] {
        assert!(
            view.next_rows(&mut rest)
                .unwrap()
                .into_iter()
                .eq(batch.iter().map(|&id| large(RowId(id))))
        );
    }
    assert_eq!(rest, []);
}

#[test]
fn threads_take_turns() {
    let place = Place::new().with_token();
    let store = place.open();
    thread::scope(|scope| {
        for _ in 0..32 {
            scope.spawn(|| {
                for _ in 0..8 {
                    let id = add_counted(&*store).unwrap();
                    assert!(counted(&*store).contains(&id));
                }
            });
        }
    });
    store.disconnect();
    assert_eq!(counted(&*store).len(), 32 * 8);
}

#[test]
fn an_ejected_token_keeps_its_slot_and_content_in_a_new_incarnation() {
    let place = Place::new().with_token();
    let (catalog, store) = (place.catalog(), place.open());
    let id = add(&*store, &[]);
    for (ejected, moves) in [true, false, true, false].into_iter().zip((1..).map(Moves)) {
        let (incarnation, stamp) = (catalog.incarnation(slot(0)), store.stamp());
        assert!(place.catalog().set_ejected(slot(0), ejected).unwrap());
        assert_eq!(catalog.incarnation(slot(0)) != incarnation, ejected);
        if ejected {
            assert_news(&*store, stamp);
        }
        assert!(!place.catalog().set_ejected(slot(0), ejected).unwrap());
        // Neither emptying the log nor emptying the token moves it.
        assert_eq!(all_ids(&*store), [id]);
        change(&*store, |it| it.clear().and_then(|()| it.insert(&row(id, &[]))));
        assert_eq!(catalog.listing().unwrap(), [(slot(0), moves)].into());
        assert_eq!(catalog.moves(slot(0)).unwrap().is_ejected(), ejected);
        failure!(catalog.create(slot(0)), Exists);
    }
}

#[test]
fn moves_end_with_their_token() {
    let place = Place::new();
    assert_eq!(place.catalog().moves(slot(0)).unwrap(), Moves(0));
    failure!(place.catalog().set_ejected(slot(0), true), Gone);
    let place = place.with_token();
    place.catalog().set_ejected(slot(0), true).unwrap();
    delete(&*place.catalog(), slot(0)).unwrap();
    assert_eq!(place.catalog().moves(slot(0)).unwrap(), Moves(0));
    assert_eq!(place.with_token().catalog().listing().unwrap(), [(slot(0), Moves(0))].into());
}

#[test]
fn of_several_ejections_at_once_one_moves_the_token() {
    let place = Place::new().with_token();
    let eject = || place.catalog().set_ejected(slot(0), true).unwrap();
    let moved = thread::scope(|scope| [(); 6].map(|()| scope.spawn(eject)).map(|it| it.join()));
    assert_eq!(moved.into_iter().filter(|moved| *moved.as_ref().unwrap()).count(), 1);
    assert_eq!(place.catalog().moves(slot(0)).unwrap(), Moves(1));
}
