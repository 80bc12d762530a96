//! The two ways to run a target: under libFuzzer, and as a quick test.

use std::path::PathBuf;
use std::{env, fs};

use crate::Target;
use crate::cases::LEGACY;
use crate::support::*;

/// The `main` of a libFuzzer target.
#[macro_export]
macro_rules! libfuzzer_target {
    ($target:ty) => {
        thread_local! {
            static TARGET: std::cell::RefCell<$target> = $crate::driver::start::<$target>().into();
        }
        libfuzzer_sys::fuzz_target!(init: TARGET.with(|_| ()), |input: &[u8]| {
            TARGET.with_borrow_mut(|target| $crate::Target::run(target, input));
        });
    };
}

/// Makes this process's sandbox, and writes the seeds to the folder that `FUZZ_SEEDS` names.
pub fn start<T: Target>() -> T {
    let folder = tempfile::Builder::new().prefix("jeton-fuzz-").tempdir().unwrap().keep();
    // libFuzzer has started no thread yet.
    unsafe {
        env::remove_var("JETON_STORE");
        env::remove_var("JETON_SERVER");
        env::set_var("SANDBOX_FOLDER", &folder);
        env::set_var("JETON_DIR", token_folder());
        env::set_var("JETON_CONF", folder.join("config.toml"));
    }
    configure(LEGACY);
    let target = T::new();
    if let Some(corpus) = env::var_os("FUZZ_SEEDS").map(PathBuf::from) {
        for (index, seed) in target.seeds().iter().enumerate() {
            fs::write(corpus.join(format!("seed-{index}")), seed).unwrap();
        }
    }
    target
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

    use fastrand::Rng;

    use super::*;

    fn run_seeded<T: Target>(changed_inputs: usize) {
        Setup::new().setting(LEGACY).on_files().isolated(|| {
            let mut target = T::new();
            let seeds = target.seeds();
            let mut run = |input: &[u8]| {
                catch_unwind(AssertUnwindSafe(|| target.run(input))).unwrap_or_else(|panic| {
                    eprintln!("The input was {}", hex::encode(input));
                    resume_unwind(panic)
                })
            };
            let refused = Vec::from_iter(seeds.iter().filter(|seed| !run(seed)).map(hex::encode));
            assert!(refused.is_empty(), "refused seeds: {refused:#?}");
            let mut rng = Rng::with_seed(1);
            for _ in 0..changed_inputs {
                run(&changed(rng.choice(&seeds).unwrap().clone(), &mut rng));
            }
            Ok(())
        });
    }

    fn changed(mut input: Vec<u8>, rng: &mut Rng) -> Vec<u8> {
        for _ in 0..rng.usize(1..=4) {
            let at = rng.usize(..=input.len());
            match (rng.u8(..8), input.get_mut(at)) {
                (0, _) => input.truncate(at),
                (1, _) | (_, None) => input.insert(at, rng.u8(..)),
                (2, _) => drop(input.drain(at..=at)),
                (3 | 4, Some(byte)) => *byte ^= 1 << rng.u8(..8),
                (_, Some(byte)) => *byte = rng.u8(..),
            }
        }
        input
    }

    #[test]
    fn calls() {
        run_seeded::<crate::calls::Calls>(1000);
    }

    #[test]
    fn client() {
        run_seeded::<crate::service::Client>(300);
    }

    #[test]
    fn parameters() {
        run_seeded::<crate::parameters::Parameters>(2000);
    }

    #[test]
    fn parsers() {
        run_seeded::<crate::parsers::Parsers>(2000);
    }

    #[test]
    fn saved_state() {
        run_seeded::<crate::saved_state::SavedState>(3000);
    }

    #[test]
    fn server() {
        run_seeded::<crate::service::Server>(300);
    }

    #[test]
    fn stored() {
        run_seeded::<crate::stored::Stored>(200);
    }
}
