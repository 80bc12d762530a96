use crate::support::*;

#[test]
fn a_new_account_has_one_blank_slot_and_listing_writes_nothing() {
    isolated(|| {
        initialize()?;
        assert_eq!(slots()?, [Slot(0)]);
        let present = output(|ids, count| unsafe { call!(C_GetSlotList(CK_TRUE, ids, count)) })?;
        assert_eq!(present, [0]);
        assert_ne!(Slot(0).info()?.flags & CKF_TOKEN_PRESENT, 0);
        assert_eq!(Slot(0).token_flags() & (CKF_TOKEN_INITIALIZED | CKF_USER_PIN_INITIALIZED), 0);
        assert!(Slot(0).mechanisms()?.contains(&CKM_SHA256));
        Slot(0).open_rw().fails(CKR_TOKEN_NOT_RECOGNIZED);
        assert!(!token_folder().exists());
        Ok(())
    });
}

#[test]
fn the_blank_slot_can_be_hidden() {
    with_token(|token| {
        configure("blank_slot = false");
        token.reopen();
        assert_eq!(slots()?, [token.slot]);
        Slot(token.slot.0 + 1).init_token(SO_PIN, "unwanted").fails(CKR_SLOT_ID_INVALID);
        Ok(())
    });
}

#[test]
fn a_token_describes_itself() {
    with_token(|token| {
        let (slot, info) = (token.slot.info()?, token.slot.token_info()?);
        assert_eq!(slot.flags & (CKF_TOKEN_PRESENT | CKF_HW_SLOT), CKF_TOKEN_PRESENT);
        assert_eq!(unpad(&info.label), LABEL);
        for text in [
            &slot.slotDescription[..],
            &slot.manufacturerID,
            &info.manufacturerID,
            &info.model,
            &info.serialNumber,
        ] {
            assert!(!unpad(text).is_empty() && !text.contains(&0), "{text:?}");
        }
        let abilities = CKF_RNG | CKF_DUAL_CRYPTO_OPERATIONS | CKF_ASYNC_SESSION_SUPPORTED;
        let ready = CKF_LOGIN_REQUIRED | CKF_TOKEN_INITIALIZED | CKF_USER_PIN_INITIALIZED;
        assert_eq!(info.flags, abilities | ready);
        assert_eq!(info.ulMaxSessionCount, CK_EFFECTIVELY_INFINITE);
        assert_eq!(info.ulMaxRwSessionCount, CK_EFFECTIVELY_INFINITE);
        assert_ne!(Slot::provision("other").token_info()?.serialNumber, info.serialNumber);
        token.slot.mechanism_info(CKM_VENDOR_DEFINED).fails(CKR_MECHANISM_INVALID);
        Ok(())
    });
}

#[test]
fn labels_are_kept_as_they_are() {
    isolated(|| {
        initialize()?;
        let labels =
            ["", " lead", "clé ключ 鍵", "'); DROP TABLE x; --", "../a/b", &"w".repeat(32)];
        let made = labels.map(Slot::provision);
        finalize()?;
        initialize()?;
        for (slot, label) in made.into_iter().zip(labels) {
            assert_eq!(unpad(&slot.token_info()?.label), label);
        }
        Ok(())
    });
}

#[test]
fn slot_ids_never_move_and_the_blank_slot_is_last() {
    isolated(|| {
        initialize()?;
        assert_eq!(["c", "b", "a"].map(Slot::provision), [0, 1, 2].map(Slot));
        assert_eq!(slots()?, [0, 1, 2, 3].map(Slot));
        super::events::delete_token("b");
        finalize()?;
        initialize()?;
        assert_eq!(slots()?, [0, 2, 1].map(Slot));
        assert_eq!(["c", "a"].map(Slot::labelled), [0, 2].map(Slot));
        Ok(())
    });
}

#[test]
fn another_process_s_token_is_listed_from_the_next_length_query_on() {
    with_token(|_| {
        let before = slots()?.len();
        super::events::make_token_elsewhere("new");
        let list = attempt(Some(8), |ids, count| unsafe { call!(C_GetSlotList(0, ids, count)) });
        assert_eq!(list.value.len(), before);
        assert_eq!(slots()?.len(), before + 1);
        Token::log_in(Slot::labelled("new"));
        Ok(())
    });
}

#[test]
fn initialising_again_needs_the_so_pin_and_no_sessions() {
    with_token(|token| {
        token.create(&data_object("kept").with(CKA_TOKEN, true))?;
        token.slot.init_token(SO_PIN, "new").fails(CKR_SESSION_EXISTS);
        token.close()?;
        token.slot.init_token(USER_PIN, "new").fails(CKR_PIN_INCORRECT);
        assert_ne!(token.slot.token_flags() & CKF_SO_PIN_COUNT_LOW, 0);
        Token::log_in(Slot::labelled(LABEL)).find_one(&template![CKA_LABEL => "kept"]);
        Ok(())
    });
}

#[test]
fn initialising_again_destroys_the_objects_and_the_user() {
    with_token(|token| {
        let lasting = data_object("old").with(CKA_TOKEN, true);
        let old = token.create(&lasting)?;
        token.create(&lasting.with(CKA_PRIVATE, true).with(CKA_DESTROYABLE, false))?;
        token.close()?;
        token.slot.init_token(SO_PIN, "new")?;

        assert_eq!(Slot::labelled("new"), token.slot);
        assert_eq!(token.slot.token_flags() & CKF_USER_PIN_INITIALIZED, 0);
        let session = token.slot.open_rw()?;
        session.login(CKU_USER, USER_PIN).fails(CKR_USER_PIN_NOT_INITIALIZED);
        session.login(CKU_SO, SO_PIN)?;
        session.init_pin(USER_PIN)?;
        session.logout()?;
        session.login(CKU_USER, USER_PIN)?;
        session.create(&data_object("new").with(CKA_TOKEN, true))?;
        session.get(old, CKA_LABEL).fails(CKR_OBJECT_HANDLE_INVALID);
        assert_eq!(session.find(&template![CKA_LABEL => "old"])?, [0; 0]);
        Ok(())
    });
}

#[test]
fn a_write_protected_token_reads_and_signs_but_never_writes() {
    with_token(|token| {
        let key = secret_key(CKK_GENERIC_SECRET, &[1; 32]).with(CKA_LABEL, "key");
        let stored = token.create(&key.clone().with(CKA_TOKEN, true))?;
        let mac = token.sign(CKM_SHA256_HMAC, stored, b"data")?;
        finalize()?;
        configure("write_protected = true");
        initialize()?;

        assert_ne!(token.slot.token_flags() & CKF_WRITE_PROTECTED, 0);
        token.slot.open_rw().fails(CKR_TOKEN_WRITE_PROTECTED);
        token.slot.init_token(SO_PIN, "new").fails(CKR_TOKEN_WRITE_PROTECTED);
        let session = token.slot.open_ro()?;
        session.login(CKU_USER, USER_PIN)?;
        let stored = session.find_one(&template![CKA_LABEL => "key"]);
        assert_eq!(session.sign(CKM_SHA256_HMAC, stored, b"data")?, mac);
        session.create(&key)?;
        // The standard ranks this code above CKR_SESSION_READ_ONLY.
        session.create(&key.with(CKA_TOKEN, true)).fails(CKR_TOKEN_WRITE_PROTECTED);
        session.set(stored, &template![CKA_LABEL => "new"]).fails(CKR_TOKEN_WRITE_PROTECTED);
        session.destroy(stored).fails(CKR_TOKEN_WRITE_PROTECTED);
        session.set_pin(USER_PIN, b"new PIN").fails(CKR_TOKEN_WRITE_PROTECTED);
        Ok(())
    });
}

#[test]
fn initialising_erases_only_the_token_that_was_last_seen() {
    fn make_elsewhere(label: &str) -> Rv {
        elsewhere(label.to_owned(), |label| initialize().map(|()| _ = Token::make(&label)))
    }
    Setup::new().setting("so_pin_tries = 1").isolated(|| {
        initialize()?;
        let slot = Slot::blank();
        make_elsewhere("first")?;
        for pin in [SO_PIN, b"another PIN"] {
            slot.init_token(pin, "mine").fails(CKR_PIN_INCORRECT);
            slots()?;
        }
        assert!(module_log().contains("has a new token since this application last looked"));
        let info = slot.token_info()?;
        assert_eq!((unpad(&info.label), info.flags & CKF_SO_PIN_COUNT_LOW), ("first", 0));

        succeed(&mut jeton(&["delete", "--token", "first", "--yes"]));
        make_elsewhere("second")?;
        slot.init_token(SO_PIN, "mine").fails(CKR_PIN_INCORRECT);
        assert_eq!(unpad(&slot.token_info()?.label), "second");
        slot.init_token(SO_PIN, "mine")?;
        assert_eq!(unpad(&slot.token_info()?.label), "mine");
        Ok(())
    });
}
