//! Session management. `objects.rs`, `operations.rs` and `keys.rs` have the other methods.

use super::*;

/// A session's handle. Dropping it closes nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Session(pub CK_SESSION_HANDLE);

impl Session {
    pub fn close(self) -> Rv {
        unsafe { call!(C_CloseSession(self.0)) }
    }

    pub fn info(self) -> Rv<CK_SESSION_INFO> {
        filled(|info| unsafe { call!(C_GetSessionInfo(self.0, info)) })
    }

    #[track_caller]
    pub fn state(self) -> CK_STATE {
        self.info().unwrap().state
    }

    pub fn login(self, user: CK_USER_TYPE, pin: &[u8]) -> Rv {
        unsafe { call!(C_Login(self.0, user, ptr(pin), len(pin))) }
    }

    pub fn login_user(self, user: CK_USER_TYPE, pin: &[u8], name: &str) -> Rv {
        let name = name.as_bytes();
        unsafe { call!(C_LoginUser(self.0, user, ptr(pin), len(pin), ptr(name), len(name))) }
    }

    pub fn logout(self) -> Rv {
        unsafe { call!(C_Logout(self.0)) }
    }

    pub fn init_pin(self, pin: &[u8]) -> Rv {
        unsafe { call!(C_InitPIN(self.0, ptr(pin), len(pin))) }
    }

    pub fn set_pin(self, old: &[u8], new: &[u8]) -> Rv {
        unsafe { call!(C_SetPIN(self.0, ptr(old), len(old), ptr(new), len(new))) }
    }

    pub fn cancel(self, flags: CK_FLAGS) -> Rv {
        unsafe { call!(C_SessionCancel(self.0, flags)) }
    }

    pub fn save_state(self) -> Rv<Vec<u8>> {
        output(|state, size| unsafe { call!(C_GetOperationState(self.0, state, size)) })
    }

    /// A key that is not given is 0.
    pub fn restore_state(self, state: &[u8], cipher_key: Handle, signing_key: Handle) -> Rv {
        unsafe {
            call!(C_SetOperationState(self.0, ptr(state), len(state), cipher_key, signing_key))
        }
    }

    pub fn seed_random(self, seed: &[u8]) -> Rv {
        unsafe { call!(C_SeedRandom(self.0, ptr(seed), len(seed))) }
    }

    pub fn random(self, count: usize) -> Rv<Vec<u8>> {
        let mut bytes = vec![0; count];
        unsafe { call!(C_GenerateRandom(self.0, bytes.as_mut_ptr(), len(&bytes))) }?;
        Ok(bytes)
    }
}
