//! Costs that must not grow with time or with the token.

use jeton::object::{Attributes, Object, Origin, Policy};
use jeton::token::admin::{self, NewToken};

use super::shim::*;
use super::*;

#[test]
fn making_and_destroying_keys_and_sessions_leaks_nothing() {
    on_files().with_token(|token| {
        assert_flat(rounds(4000, 500_000), || {
            let session = token.slot.open_rw()?;
            let template = numbered_key(0).with(CKA_TOKEN, false);
            let [destroyed, left] = [session.create(&template)?, session.create(&template)?];
            session.sign_init(CKM_SHA256_HMAC, left)?;
            session.destroy(destroyed)?;
            session.close()
        })
    });
    // The shim leaves out the syncs.
    under_shim(|()| {
        initialize()?;
        let token = Token::make(LABEL);
        assert_flat(rounds(300, 50_000), || {
            token.create(&numbered_key(0))?;
            use_key(*token, 0)?;
            token.destroy(token.find_one(&labelled(&key_name(0))))
        })
    });
}

/// Makes the token in one transaction, as the command does when it migrates one.
fn token_of(count: usize) -> Rv<Token> {
    let key = |number| {
        let template = Attributes::default()
            .with(CKA_CLASS, CKO_SECRET_KEY)
            .with(CKA_KEY_TYPE, CKK_GENERIC_SECRET)
            .with(CKA_TOKEN, true)
            .with(CKA_LABEL, key_name(number).into_bytes())
            .with(CKA_ID, number.to_string().into_bytes())
            .with(CKA_VALUE, key_value(number));
        let policy = Policy::default();
        Object::new(template, Attributes::default(), Origin::Created, policy).unwrap()
    };
    let token = NewToken {
        slot: None,
        label: b"large",
        serial: None,
        make: jeton::token::Make::JETON,
        so_pin: SO_PIN,
        user_pin: Some(USER_PIN),
        cost: jeton::config::KdfCost::Test,
        objects: &Vec::from_iter((0..count).map(key)),
    };
    let folder = jeton::store::sqlite::Folder::new(token_folder(), 0o600);
    let slot = admin::create(&folder, &token, &mut |_, _| {}).unwrap();
    Ok(Token::log_in(Slot(slot.into())))
}

#[test]
fn a_search_writes_nothing_and_reads_a_few_pages_of_any_token() {
    under_shim(|()| {
        initialize()?;
        for count in [100, rounds(2000, 100_000)] {
            let (token, mut random) = (token_of(count)?, fastrand::Rng::with_seed(8));
            let mut most_read = 0;
            for _ in 0..rounds(200, 10_000) {
                let number = random.usize(..count);
                let by = [labelled(&key_name(number)), template![CKA_ID => number.to_string()]];
                let (_, seen) = Fault::default().during(|| token.find_one(&by[number % 2]));
                assert_eq!(seen.bytes_written, 0);
                most_read = most_read.max(seen.bytes_read);
            }
            println!("among {count} keys, a search read at most {most_read} bytes");
            assert!((1..=10 * 4096).contains(&most_read));
        }
        Ok(())
    });
}
