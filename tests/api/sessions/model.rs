//! Random call sequences, compared after each call with a model written from the standard.

use std::collections::HashSet;

use fastrand::Rng;

use super::*;

const SEEDS: u64 = 20;
const STEPS: usize = 150;

#[derive(Default)]
struct Model {
    login: Option<CK_USER_TYPE>,
    /// Each open session, and whether it may write.
    sessions: Vec<(Session, bool)>,
    objects: Vec<Object>,
    closed: Vec<Session>,
    dead_handles: Vec<Handle>,
    /// Each call and return value that came up, to show that the sequences reach every rule.
    seen: HashSet<(&'static str, CK_RV)>,
}

struct Object {
    /// `None` once a logout has invalidated it.
    handle: Option<Handle>,
    /// `None` for a token object.
    owner: Option<Session>,
    private: bool,
}

#[test]
fn sessions_logins_and_objects_follow_the_model() {
    with_token(|token| {
        token.close()?;
        let mut model = Model::default();
        for seed in 0..SEEDS {
            let mut rng = Rng::with_seed(seed);
            for _ in 0..STEPS {
                model.step(token.slot, &mut rng)?;
                model.compare(token.slot)?;
            }
        }
        for rule in [
            ("open", CKR_SESSION_READ_WRITE_SO_EXISTS),
            ("login", CKR_SESSION_READ_ONLY_EXISTS),
            ("login", CKR_USER_ALREADY_LOGGED_IN),
            ("login", CKR_USER_ANOTHER_ALREADY_LOGGED_IN),
            ("login", CKR_PIN_INCORRECT),
            ("logout", CKR_USER_NOT_LOGGED_IN),
            ("create", CKR_SESSION_READ_ONLY),
            ("create", CKR_USER_NOT_LOGGED_IN),
            ("init_pin", CKR_OK),
        ] {
            assert!(model.seen.contains(&rule), "{} never gave {}", rule.0, rv_name(rule.1));
        }
        Ok(())
    });
}

impl Model {
    fn step(&mut self, slot: Slot, rng: &mut Rng) -> Rv {
        let Some(&(session, writes)) = rng.choice(&self.sessions) else {
            self.open(slot, rng.bool());
            return Ok(());
        };
        match rng.u8(..40) {
            0..8 => self.open(slot, rng.u8(..3) != 0),
            8..16 => {
                session.close()?;
                self.forget(session);
            }
            16 => {
                slot.close_all_sessions()?;
                self.sessions.clone().into_iter().for_each(|(session, _)| self.forget(session));
            }
            17..27 => self.log_in(slot, session, rng),
            27..31 => {
                let rules = [(self.login.is_none(), CKR_USER_NOT_LOGGED_IN)];
                if self.judge("logout", session.logout(), &rules).is_some() {
                    self.log_out();
                }
            }
            31 => {
                let rules = [(self.login != Some(CKU_SO), CKR_USER_NOT_LOGGED_IN)];
                self.judge("init_pin", session.init_pin(USER_PIN), &rules);
            }
            _ => self.create(session, writes, rng),
        }
        Ok(())
    }

    /// A call succeeds if it breaks no rule, and otherwise names one that it broke.
    fn judge<T>(&mut self, call: &'static str, got: Rv<T>, rules: &[(bool, CK_RV)]) -> Option<T> {
        let broken: Vec<_> = rules.iter().filter(|rule| rule.0).map(|rule| rule.1).collect();
        got.fails_with_any(if broken.is_empty() { &[CKR_OK] } else { &broken });
        self.seen.insert((call, got.code()));
        got.ok()
    }

    fn open(&mut self, slot: Slot, writes: bool) {
        let opened = if writes { slot.open_rw() } else { slot.open_ro() };
        let rules = [(!writes && self.login == Some(CKU_SO), CKR_SESSION_READ_WRITE_SO_EXISTS)];
        if let Some(session) = self.judge("open", opened, &rules) {
            self.sessions.push((session, writes));
        }
    }

    fn log_in(&mut self, slot: Slot, session: Session, rng: &mut Rng) {
        let (user, pin) = if rng.bool() { (CKU_SO, SO_PIN) } else { (CKU_USER, USER_PIN) };
        let wrong = rng.u8(..8) == 0 && slot.token_flags() & CKF_USER_PIN_FINAL_TRY == 0;
        let pin = if wrong { b"wrong" } else { pin };
        let got =
            if rng.bool() { session.login(user, pin) } else { session.login_user(user, pin, "") };
        let has_reader = self.sessions.iter().any(|(_, writes)| !writes);
        let rules = [
            (self.login == Some(user), CKR_USER_ALREADY_LOGGED_IN),
            (self.login.is_some_and(|current| current != user), CKR_USER_ANOTHER_ALREADY_LOGGED_IN),
            (user == CKU_SO && has_reader, CKR_SESSION_READ_ONLY_EXISTS),
            (wrong, CKR_PIN_INCORRECT),
        ];
        if self.judge("login", got, &rules).is_some() {
            self.login = Some(user);
        }
    }

    fn create(&mut self, session: Session, writes: bool, rng: &mut Rng) {
        // Token objects stay for good, so only a few are made.
        let stored = self.objects.iter().filter(|object| object.owner.is_none()).count();
        let (lasting, private) = (rng.u8(..3) == 0 && (stored < 8 || !writes), rng.bool());
        let template = data_object("model").with(CKA_TOKEN, lasting).with(CKA_PRIVATE, private);
        let rules = [
            (lasting && !writes, CKR_SESSION_READ_ONLY),
            (private && self.login != Some(CKU_USER), CKR_USER_NOT_LOGGED_IN),
        ];
        if let handle @ Some(_) = self.judge("create", session.create(&template), &rules) {
            self.objects.push(Object { handle, owner: (!lasting).then_some(session), private });
        }
    }

    fn forget(&mut self, session: Session) {
        self.sessions.retain(|(open, _)| *open != session);
        self.closed.push(session);
        self.destroy(|object| object.owner == Some(session));
        if self.sessions.is_empty() {
            self.log_out();
        }
    }

    fn log_out(&mut self) {
        self.login = None;
        self.destroy(|object| object.private && object.owner.is_some());
        let private = self.objects.iter_mut().filter(|object| object.private);
        self.dead_handles.extend(private.filter_map(|object| object.handle.take()));
    }

    fn destroy(&mut self, doomed: impl Fn(&Object) -> bool) {
        let destroyed = self.objects.extract_if(.., |object| doomed(object));
        self.dead_handles.extend(destroyed.filter_map(|object| object.handle));
    }

    fn compare(&mut self, slot: Slot) -> Rv {
        let info = slot.token_info()?;
        let writers = self.sessions.iter().filter(|(_, writes)| *writes).count();
        assert_eq!(info.ulSessionCount as usize, self.sessions.len());
        assert_eq!(info.ulRwSessionCount as usize, writers);
        for (session, writes) in &self.sessions {
            let expected = match (self.login, writes) {
                (None, false) => CKS_RO_PUBLIC_SESSION,
                (None, true) => CKS_RW_PUBLIC_SESSION,
                (Some(CKU_USER), false) => CKS_RO_USER_FUNCTIONS,
                (Some(CKU_USER), true) => CKS_RW_USER_FUNCTIONS,
                (Some(_), _) => CKS_RW_SO_FUNCTIONS,
            };
            assert_eq!(session.state(), expected);
        }
        if let Some(closed) = self.closed.last() {
            closed.info().fails(CKR_SESSION_HANDLE_INVALID);
        }

        let Some(&(session, _)) = self.sessions.last() else { return Ok(()) };
        let found = session.find(&template![CKA_LABEL => "model"])?;
        let is_user = self.login == Some(CKU_USER);
        assert_eq!(found.len(), self.objects.iter().filter(|o| is_user || !o.private).count());
        assert!(self.objects.iter().filter_map(|o| o.handle).all(|h| found.contains(&h)));
        assert!(!found.iter().any(|handle| self.dead_handles.contains(handle)));
        for &handle in self.dead_handles.iter().rev().take(3) {
            session.size(handle).fails(CKR_OBJECT_HANDLE_INVALID);
        }

        // Private token objects come back under new handles, which the next logout must end too.
        let known: Vec<_> = self.objects.iter().filter_map(|object| object.handle).collect();
        let new = found.into_iter().filter(|handle| !known.contains(handle));
        let waiting = self.objects.iter_mut().filter(|object| object.handle.is_none());
        waiting.zip(new).for_each(|(object, handle)| object.handle = Some(handle));
        Ok(())
    }
}
