//! Slots, and the ready token that most tests start from.

use std::ops::Deref;

use super::*;

pub const LABEL: &str = "test";
pub const SO_PIN: &[u8] = b"officer's PIN";
pub const USER_PIN: &[u8] = b"user's PIN";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot(pub CK_SLOT_ID);

impl Slot {
    /// The slot that is listed last, and has no token yet.
    pub fn blank() -> Slot {
        *slots().unwrap().last().expect("a blank slot")
    }

    #[track_caller]
    pub fn labelled(label: &str) -> Slot {
        let has_label = |slot: &Slot| slot.token_info().is_ok_and(|i| unpad(&i.label) == label);
        slots().unwrap().into_iter().find(has_label).expect("a token with the label")
    }

    /// Makes a token with both PINs in the blank slot, and leaves no session open.
    pub fn provision(label: &str) -> Slot {
        let slot = Slot::blank();
        slot.init_token(SO_PIN, label).unwrap();
        let session = slot.open_rw().unwrap();
        session.login(CKU_SO, SO_PIN).unwrap();
        session.init_pin(USER_PIN).unwrap();
        session.close().unwrap();
        slot
    }

    pub fn info(self) -> Rv<CK_SLOT_INFO> {
        filled(|info| unsafe { call!(C_GetSlotInfo(self.0, info)) })
    }

    pub fn token_info(self) -> Rv<CK_TOKEN_INFO> {
        filled(|info| unsafe { call!(C_GetTokenInfo(self.0, info)) })
    }

    #[track_caller]
    pub fn token_flags(self) -> CK_FLAGS {
        self.token_info().unwrap().flags
    }

    pub fn mechanisms(self) -> Rv<Vec<CK_MECHANISM_TYPE>> {
        output(|list, count| unsafe { call!(C_GetMechanismList(self.0, list, count)) })
    }

    pub fn mechanism_info(self, type_: CK_MECHANISM_TYPE) -> Rv<CK_MECHANISM_INFO> {
        filled(|info| unsafe { call!(C_GetMechanismInfo(self.0, type_, info)) })
    }

    pub fn init_token(self, so_pin: &[u8], label: &str) -> Rv {
        let mut padded = [b' '; 32];
        padded[..label.len()].copy_from_slice(label.as_bytes());
        unsafe { call!(C_InitToken(self.0, ptr(so_pin), len(so_pin), ptr(&padded))) }
    }

    /// Opens a session with exactly these flags.
    pub fn open(self, flags: CK_FLAGS) -> Rv<Session> {
        filled(|handle| unsafe { call!(C_OpenSession(self.0, flags, null_mut(), None, handle)) })
            .map(Session)
    }

    pub fn open_ro(self) -> Rv<Session> {
        self.open(CKF_SERIAL_SESSION)
    }

    pub fn open_rw(self) -> Rv<Session> {
        self.open(CKF_SERIAL_SESSION | CKF_RW_SESSION)
    }

    pub fn close_all_sessions(self) -> Rv {
        unsafe { call!(C_CloseAllSessions(self.0)) }
    }
}

/// A token and a read/write session of its user, whose methods it has.
#[derive(Debug, Clone, Copy)]
pub struct Token {
    pub slot: Slot,
    pub session: Session,
}

impl Token {
    /// Makes a token in the blank slot and logs in.
    pub fn make(label: &str) -> Token {
        Token::log_in(Slot::provision(label))
    }

    /// Initialises the module and logs in to the test's token, as another process would.
    pub fn open() -> Token {
        initialize().unwrap();
        Token::log_in(Slot::labelled(LABEL))
    }

    /// Finalises the module and opens the token anew, so that nothing is left in memory.
    pub fn reopen(self) -> Token {
        finalize().unwrap();
        initialize().unwrap();
        Token::log_in(self.slot)
    }

    pub fn log_in(slot: Slot) -> Token {
        let session = slot.open_rw().unwrap();
        session.login(CKU_USER, USER_PIN).unwrap();
        Token { slot, session }
    }
}

impl Deref for Token {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.session
    }
}
