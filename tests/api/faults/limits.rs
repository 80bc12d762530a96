//! Input past the limits, and input within them when memory runs out.

use jeton::limits::*;

use super::shim::*;
use super::*;
use crate::mechanism_table::cases::{PAIR_TYPES, pair_recipe};

/// Above what the shim takes for a large allocation.
const LARGE: usize = 1600 << 10;

/// Bytes that take no memory, and that no limit on it counts.
fn zeros(count: usize) -> &'static [u8] {
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    let start = unsafe { libc::mmap(null_mut(), count, libc::PROT_READ, kind, -1, 0) };
    assert_ne!(start, libc::MAP_FAILED);
    unsafe { std::slice::from_raw_parts(start.cast(), count) }
}

fn with_spare_memory<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    with_limit(libc::RLIMIT_DATA, (status("VmData") << 10) + bytes, work)
}

#[test]
fn what_is_past_a_limit_is_refused_under_a_memory_cap() {
    on_files().with_token(|token| {
        let huge = zeros(INPUT_BYTES + 1);
        let aes = token.create(&secret_key(CKK_AES, &[7; 32]).allowing(&[CKA_UNWRAP]))?;
        let entry = |type_, value: *const u8, size| CK_ATTRIBUTE {
            type_,
            pValue: value.cast_mut().cast(),
            ulValueLen: size as CK_ULONG,
        };
        let create = |entries: *const CK_ATTRIBUTE, count| unsafe {
            call!(C_CreateObject(token.session.0, entries.cast_mut(), count as CK_ULONG, &mut 0))
        };
        let value = |size| create(&entry(CKA_VALUE, huge.as_ptr(), size), 1);
        let endless = &raw mut *Box::leak(Box::<CK_ATTRIBUTE>::default());
        unsafe { *endless = entry(CKA_WRAP_TEMPLATE, endless.cast(), size_of::<CK_ATTRIBUTE>()) };
        let gcm = Mechanism::gcm(&[0; 12], &[], 128);
        let hold =
            |size| token.decrypt_init(&gcm, aes).and_then(|()| token.decrypt_update(&huge[..size]));
        with_spare_memory(4 << 20, || {
            value(ATTRIBUTE_BYTES + 1).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            value(ATTRIBUTE_BYTES).fails(CKR_HOST_MEMORY);
            create(huge.as_ptr().cast(), TEMPLATE_ATTRIBUTES + 1).fails(CKR_ARGUMENTS_BAD);
            create(endless, 1).fails(CKR_TEMPLATE_INCONSISTENT);
            hold(BUFFERED_BYTES + 17).fails(CKR_ENCRYPTED_DATA_LEN_RANGE);
            hold(BUFFERED_BYTES).fails(CKR_HOST_MEMORY);
            token.digest(CKM_SHA256, huge).fails(CKR_ARGUMENTS_BAD);

            let most = &huge[..INPUT_BYTES];
            token.set_pin(USER_PIN, most).fails(CKR_PIN_LEN_RANGE);
            token.set_pin(most, USER_PIN).fails(CKR_PIN_INCORRECT);
            token.restore_state(most, 0, 0).fails(CKR_SAVED_STATE_INVALID);
            let key = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_AES];
            token.unwrap_key(CKM_AES_KEY_WRAP, aes, most, &key).fails(CKR_WRAPPED_KEY_LEN_RANGE);
            let long = template![CKA_VALUE_LEN => INPUT_BYTES];
            token
                .generate_key(CKM_GENERIC_SECRET_KEY_GEN, &long)
                .fails_with_any(&[CKR_ATTRIBUTE_VALUE_INVALID, CKR_KEY_SIZE_RANGE]);

            token.create(&numbered_key(0))?;
            use_key(*token, 0)
        })
    });
}

#[test]
fn a_login_without_memory_for_its_cost_is_refused_and_not_counted() {
    on_files()
        .setting("kdf_cost = \"default\"")
        .env("MALLOC_MMAP_THRESHOLD_", "131072")
        .with_token(|token| {
            token.logout()?;
            with_spare_memory(4 << 20, || token.login(CKU_USER, USER_PIN)).fails(CKR_HOST_MEMORY);
            assert_eq!(token.slot.token_flags() & CKF_USER_PIN_COUNT_LOW, 0);
            token.login(CKU_USER, USER_PIN)
        });
}

/// Repeats `work` with each of its large allocations failing in turn, and then with none.
#[track_caller]
fn starved<T>(mut work: impl FnMut() -> Rv<T>) -> Rv<T> {
    for nth in 1.. {
        let fault = Fault { kinds: ALLOCATE, nth, error: libc::ENOMEM, is_lasting: false };
        match fault.during(&mut work) {
            (Err(CKR_HOST_MEMORY), Shim { struck: ALLOCATE, .. }) => {}
            (result, Shim { struck: 0, .. }) | (result @ Ok(_), _) => return result,
            (Err(code), _) => panic!("failing allocation {nth} gave {}", rv_name(code)),
        }
    }
    unreachable!()
}

#[test]
fn large_objects_survive_each_failed_allocation() {
    under_shim(|()| {
        initialize()?;
        let (token, large) = (Token::make(LABEL), seeded_bytes(1, LARGE));
        for kind in [[true, true], [true, false], [false, true]] {
            let kind = template![CKA_TOKEN => kind[0], CKA_PRIVATE => kind[1]];
            let template = data_object("large").with(CKA_VALUE, &large).and(&kind);
            let object = starved(|| token.create(&template))?;
            assert_eq!(starved(|| token.find(&labelled("large")))?, [object]);
            let copy = starved(|| token.copy(object, &labelled("copy")))?;
            assert!(starved(|| token.get(copy, CKA_VALUE))? == large);
            starved(|| token.set(copy, &template![CKA_APPLICATION => &large]))?;
            let by_value = template![CKA_VALUE => &large];
            assert_eq!(starved(|| token.find(&by_value))?, [object, copy]);
            [object, copy].into_iter().try_for_each(|it| starved(|| token.destroy(it)))?;
        }
        let trust = template![
            CKA_CLASS => CKO_TRUST, CKA_ISSUER => &large, CKA_SERIAL_NUMBER => [2, 1, 5],
        ];
        starved(|| token.create(&trust)).map(drop)
    });
}

#[test]
fn keys_with_large_attributes_survive_each_failed_allocation() {
    under_shim(|()| {
        initialize()?;
        let token = Token::make(LABEL);
        let long_label = template![CKA_LABEL => zeros(LARGE)];
        let mechanisms = [CKM_AES_KEY_WRAP, CKM_CONCATENATE_BASE_AND_KEY].repeat(LARGE / 16);
        let demanding = template![
            CKA_UNWRAP_TEMPLATE => long_label.clone(),
            CKA_ALLOWED_MECHANISMS => Value::numbers(&mechanisms),
            CKA_TOKEN => true,
        ];
        let aes = secret_key(CKK_AES, &[7; 32]).readable();
        let aes = aes.allowing(&[CKA_WRAP, CKA_UNWRAP, CKA_DERIVE]).and(&demanding);
        let aes = starved(|| token.create(&aes))?;
        let wrapped = starved(|| token.wrap(CKM_AES_KEY_WRAP, aes, aes))?;
        let key = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET];
        starved(|| token.unwrap_key(CKM_AES_KEY_WRAP, aes, &wrapped, &key))?;
        starved(|| token.unwrap_key(CKM_AES_KEY_WRAP, aes, zeros(LARGE), &key))
            .fails_with_any(&[CKR_WRAPPED_KEY_INVALID, CKR_WRAPPED_KEY_LEN_RANGE]);
        let doubling = Mechanism::of(CKM_CONCATENATE_BASE_AND_KEY, |_| aes);
        starved(|| token.derive(&doubling, aes, &key.clone().and(&long_label)))?;
        starved(|| {
            token.generate_key(CKM_AES_KEY_GEN, &long_label.clone().with(CKA_VALUE_LEN, 16))
        })?;

        let pair = starved(|| token.p256_pair(&template![CKA_SUBJECT => zeros(LARGE)]))?;
        starved(|| token.derive(CKM_PUB_KEY_FROM_PRIV_KEY, pair.private, &template![]))?;
        Ok(())
    });
}

#[test]
fn oversized_key_material_survives_each_failed_allocation() {
    under_shim(|()| {
        initialize()?;
        let token = Token::make(LABEL);
        for (generator, public) in PAIR_TYPES.into_iter().filter_map(pair_recipe) {
            let pair = token.generate_pair(generator, &public, &template![].readable())?;
            import_with_padded_material(token, pair.public)?;
            import_with_padded_material(token, pair.private)?;
        }
        Ok(())
    });
}

/// Leading zeros may be taken or refused, as the key's family sees fit.
fn import_with_padded_material(token: Token, key: Handle) -> Rv {
    let read = |type_| Some((type_, token.get(key, type_).ok()?));
    let rsa = (CKA_MODULUS..=CKA_COEFFICIENT).filter(|type_| *type_ != CKA_MODULUS_BITS);
    let others = [CKA_VALUE, CKA_SEED, CKA_PRIME, CKA_BASE, CKA_EC_PARAMS, CKA_EC_POINT];
    let material = Vec::from_iter(rsa.chain(others).filter_map(read));
    let kind = [CKA_CLASS, CKA_KEY_TYPE, CKA_PARAMETER_SET].into_iter().filter_map(read);
    let sound = kind.chain(material.clone()).map(|(type_, value)| (type_, value.into()));
    let sound = Template(sound.collect());
    token.create(&sound)?;
    for (type_, value) in material {
        let padded = |byte| sound.clone().with(type_, [vec![byte; LARGE], value.clone()].concat());
        let (same, larger) = (padded(0), padded(0xff));
        assert_ne!(starved(|| token.create(&same)).code(), CKR_GENERAL_ERROR);
        assert!(starved(|| token.create(&larger)).is_err(), "attribute {type_:#x}");
    }
    Ok(())
}

#[test]
fn operations_on_large_input_survive_each_failed_allocation() {
    under_shim(|()| {
        initialize()?;
        let (token, large) = (Token::make(LABEL), zeros(LARGE));
        let aes = token.create(&secret_key(CKK_AES, &[7; 32]))?;
        let gcm = Mechanism::gcm(&[0; 12], large, 128);
        let wraps = [CKM_AES_KEY_WRAP, CKM_AES_KEY_WRAP_KWP, CKM_AES_KEY_WRAP_PKCS7];
        let others = [Mechanism::bytes(CKM_AES_KEY_WRAP_KWP, &[1; 4]), gcm.clone()];
        for how in wraps.map(Mechanism::from).iter().chain(&others) {
            let encrypted = starved(|| token.encrypt(how, aes, large))?;
            assert!(starved(|| token.decrypt(how, aes, &encrypted))? == large);
        }

        let encrypted = token.encrypt(&gcm, aes, large)?;
        starved(|| token.decrypt_init(&gcm, aes).and_then(|()| token.decrypt_update(&encrypted)))?;
        let state = starved(|| token.save_state())?;
        let decrypted = starved(|| {
            token.restore_state(&state, aes, 0)?;
            token.decrypt_final()
        });
        assert!(decrypted? == large);

        starved(|| {
            token.decrypt_init(CKM_AES_ECB, aes)?;
            token.digest_init(CKM_SHA256)?;
            token.decrypt_digest_update(large)
        })?;
        token.cancel(CKF_DECRYPT | CKF_DIGEST)?;

        let (generator, public) = pair_recipe(CKK_EC_EDWARDS).unwrap();
        let pair = token.generate_pair(generator, &public, &template![])?;
        starved(|| {
            token.sign_init(CKM_EDDSA, pair.private).and_then(|()| token.sign_update(large))
        })?;
        let state = starved(|| token.save_state())?;
        let signature = starved(|| {
            token.restore_state(&state, 0, pair.private)?;
            token.sign_final()
        })?;
        starved(|| token.verify(CKM_EDDSA, pair.public, large, &signature))?;

        for (key_type, id) in [(CKK_ML_DSA, CKM_ML_DSA), (CKK_SLH_DSA, CKM_SLH_DSA)] {
            let (generator, public) = pair_recipe(key_type).unwrap();
            let pair = token.generate_pair(generator, &public, &template![])?;
            let signature = starved(|| token.sign(id, pair.private, large))?;
            starved(|| token.verify(id, pair.public, large, &signature))?;
        }
        Ok(())
    });
}
