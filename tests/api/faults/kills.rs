//! `kill -9`, at random moments and at each call that changes a file.

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use super::history::{Change, State};
use super::shim::*;
use super::*;

fn change_for_ever((mut state, first): (State, usize)) -> Rv {
    initialize()?;
    (first..).try_for_each(|number| {
        let change = state.choose(number);
        state.perform(&change)?;
        tell_parent();
        state = state.after(&change);
        Ok(())
    })
}

/// The state after a change that was cut short.
fn whole_or_absent(before: &State, change: &Change) -> Rv<State> {
    let after = before.after(change);
    let found = State::observe([before, &after])?;
    assert!(found == *before || found == after, "{change:?} on {before:?} left {found:?}");
    Ok(found)
}

#[test]
fn a_kill_at_a_random_moment_loses_nothing_that_was_acknowledged() {
    on_files().isolated(|| {
        let mut random = fastrand::Rng::with_seed(6);
        let (mut state, mut number) = (State::default(), 0);
        let mut cut_short = BTreeMap::new();
        initialize()?;
        for _ in 0..rounds(30, 1000) {
            // Either the files are recovered, or a survivor with a warm cache must catch up.
            let survives = random.bool();
            if !survives {
                finalize()?;
            }
            let mut writer = spawn_with((state.clone(), number), change_for_ever, with_pipes);
            let mut acknowledged = usize::from(writer.hear());
            std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
            assert_eq!(writer.kill().signal(), Some(libc::SIGKILL), "the writer failed by itself");
            acknowledged += std::iter::from_fn(|| writer.hear().then_some(())).count();
            for _ in 0..acknowledged {
                state = state.after(&state.choose(number));
                number += 1;
            }
            if !survives {
                initialize()?;
            }
            let change = state.choose(number);
            state = whole_or_absent(&state, &change)?;
            number += 1;
            let kind = format!("{change:?}").split('(').next().unwrap().to_owned();
            *cut_short.entry(kind).or_insert(0) += 1;
        }
        println!("{number} changes, with kills during {cut_short:?}");
        Ok(())
    });
}

fn die_during((state, change, nth): (State, Change, usize)) -> Rv {
    let fault = Fault { kinds: WRITE | SYNC | NAME, nth, error: KILL, is_lasting: false };
    fault.during(|| initialize().and_then(|()| state.perform(&change)).and_then(|()| finalize())).0
}

#[test]
fn a_kill_at_each_write_leaves_a_change_whole_or_absent() {
    on_files().isolated(|| {
        let mut random = fastrand::Rng::with_seed(7);
        let (mut state, mut kills) = (State::default(), 0);
        let saved = sandbox().join("saved");
        fs::create_dir(token_folder()).unwrap();
        for change in Change::tour() {
            copy_tokens(&saved);
            let mut nth = 0;
            loop {
                nth += random.usize(1..=rounds(9, 1));
                let survives = random.bool();
                if survives {
                    initialize()?;
                    assert_eq!(State::observe([&state; 2])?, state);
                }
                let mut writer = spawn_under_shim((state.clone(), change.clone(), nth), die_during);
                let is_killed = writer.child.wait().unwrap().signal() == Some(libc::SIGKILL);
                if !survives {
                    initialize()?;
                }
                let found = whole_or_absent(&state, &change)?;
                finalize()?;
                if !is_killed {
                    writer.join()?;
                    assert_eq!(found, state.after(&change));
                    state = found;
                    break;
                }
                kills += 1;
                // After a change that is absent, the next attempt meets what the kill has left.
                if found != state {
                    fs::remove_dir_all(token_folder()).unwrap();
                    succeed(Command::new("cp").arg("-r").arg(&saved).arg(token_folder()));
                }
            }
        }
        println!("{kills} kills");
        assert!(kills > 2 * Change::tour().len());
        Ok(())
    });
}
