//! Changes to the token in slot 0, and a model of what each must leave.

use serde::{Deserialize, Serialize};

use super::*;

const SLOT: Slot = Slot(0);
const MOST_OBJECTS: usize = 10;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    /// `None` while the slot is blank.
    label: Option<String>,
    user_pin: Option<String>,
    /// The `CKA_ID` of each label. A label is a kind and a number.
    objects: BTreeMap<String, String>,
}

/// Each is one call of the API. Its number makes the new PIN, label or ID.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Change {
    Initialize(usize),
    InitPin(usize),
    SetPin(usize),
    CreatePrivate(usize),
    CreatePublic(usize),
    Generate(usize),
    Set(String, usize),
    Destroy(String),
}

impl Change {
    /// One of each kind, from a blank slot on.
    pub fn tour() -> [Self; 9] {
        [
            Self::Initialize(1),
            Self::InitPin(2),
            Self::CreatePrivate(3),
            Self::CreatePublic(4),
            Self::Generate(5),
            Self::Set("open 4".into(), 6),
            Self::Destroy("sealed 3".into()),
            Self::SetPin(8),
            Self::Initialize(9),
        ]
    }
}

fn pin(number: usize) -> String {
    format!("PIN {number}")
}

/// Up to three pages long.
fn value(number: usize) -> Vec<u8> {
    seeded_bytes(number as u64, 32 + number * 1997 % 9000)
}

impl State {
    /// The change with this number, which is the same in every process.
    pub fn choose(&self, number: usize) -> Change {
        let mut random = fastrand::Rng::with_seed(number as u64);
        let object = random.choice(self.objects.keys()).cloned();
        match (random.usize(..20), object) {
            _ if self.label.is_none() => Change::Initialize(number),
            _ if self.user_pin.is_none() => Change::InitPin(number),
            (0, _) => Change::Initialize(number),
            (1..=3, _) => Change::SetPin(number),
            (4..=7, Some(label)) => Change::Set(label, number),
            (8..=10, Some(label)) => Change::Destroy(label),
            (_, Some(label)) if self.objects.len() >= MOST_OBJECTS => Change::Destroy(label),
            (11..=13, _) => Change::CreatePublic(number),
            (14..=16, _) => Change::CreatePrivate(number),
            _ => Change::Generate(number),
        }
    }

    pub fn after(&self, change: &Change) -> Self {
        let mut state = self.clone();
        let mut add = |kind, number: &usize| {
            state.objects.insert(format!("{kind} {number}"), number.to_string());
        };
        match change {
            Change::CreatePrivate(number) => add("sealed", number),
            Change::CreatePublic(number) => add("open", number),
            Change::Generate(number) => {
                add("public", number);
                add("private", number);
            }
            Change::Set(label, id) => drop(state.objects.insert(label.clone(), id.to_string())),
            Change::Destroy(label) => drop(state.objects.remove(label)),
            Change::InitPin(number) | Change::SetPin(number) => state.user_pin = Some(pin(*number)),
            Change::Initialize(number) => {
                state = Self { label: Some(number.to_string()), ..Self::default() };
            }
        }
        state
    }

    pub fn perform(&self, change: &Change) -> Rv {
        if let Change::Initialize(number) = change {
            slots()?;
            return SLOT.init_token(SO_PIN, &number.to_string());
        }
        let session = SLOT.open_rw()?;
        let result = self.perform_in(session, change);
        session.close().unwrap();
        result
    }

    fn perform_in(&self, session: Session, change: &Change) -> Rv {
        if let Change::InitPin(number) = change {
            session.login(CKU_SO, SO_PIN)?;
            return session.init_pin(pin(*number).as_bytes());
        }
        let current_pin = self.user_pin.as_ref().unwrap().as_bytes();
        session.login(CKU_USER, current_pin)?;
        let named = |kind, number: usize| {
            let (label, id) = (format!("{kind} {number}"), number.to_string());
            template![CKA_TOKEN => true, CKA_LABEL => label, CKA_ID => id]
        };
        let key = |kind, number| {
            secret_key(CKK_GENERIC_SECRET, &value(number))
                .and(&named(kind, number))
                .with(CKA_PRIVATE, kind == "sealed")
        };
        let find = |label| session.find(&labelled(label)).map(|found| found[0]);
        match *change {
            Change::CreatePrivate(number) => session.create(&key("sealed", number)).map(drop),
            Change::CreatePublic(number) => session.create(&key("open", number)).map(drop),
            Change::Generate(number) => {
                let public = named("public", number).with(CKA_EC_PARAMS, P256);
                let private = named("private", number);
                session.generate_pair(CKM_EC_KEY_PAIR_GEN, &public, &private).map(drop)
            }
            Change::Set(ref label, id) => {
                session.set(find(label)?, &template![CKA_ID => id.to_string()])
            }
            Change::Destroy(ref label) => session.destroy(find(label)?),
            Change::SetPin(number) => session.set_pin(current_pin, pin(number).as_bytes()),
            Change::Initialize(_) | Change::InitPin(_) => unreachable!(),
        }
    }

    /// What the token holds, given two states whose PINs are worth trying.
    pub fn observe(likely: [&Self; 2]) -> Rv<Self> {
        slots()?;
        let info = SLOT.token_info()?;
        if info.flags & CKF_TOKEN_INITIALIZED == 0 {
            return Ok(Self::default());
        }
        let session = SLOT.open_rw()?;
        // First, because a login asks the store for news whatever its counter says.
        let public = objects(session)?;
        session.login(CKU_SO, SO_PIN)?;
        session.logout()?;

        let mut pins = Vec::from_iter(likely.iter().filter_map(|state| state.user_pin.clone()));
        pins.dedup();
        pins.retain(|pin| {
            let opened = session.login(CKU_USER, pin.as_bytes());
            opened.fails_with_any(&[CKR_OK, CKR_PIN_INCORRECT, CKR_USER_PIN_NOT_INITIALIZED]);
            opened.and_then(|()| session.logout()).is_ok()
        });
        let has_pin = info.flags & CKF_USER_PIN_INITIALIZED != 0;
        assert_eq!(pins.len(), usize::from(has_pin), "PINs that work");
        if let Some(pin) = pins.first() {
            session.login(CKU_USER, pin.as_bytes())?;
        }
        let objects = objects(session)?;
        session.close()?;
        let is_public = |label: &str| label.starts_with("open") || label.starts_with("public");
        assert!(public.iter().eq(objects.iter().filter(|(label, _)| is_public(label))));
        Ok(Self { label: Some(unpad(&info.label).into()), user_pin: pins.pop(), objects })
    }
}

/// Checks each key's value, and that the index knows it.
fn objects(session: Session) -> Rv<BTreeMap<String, String>> {
    let mut objects = BTreeMap::new();
    for object in session.find(&template![])? {
        if session.get_ulong(object, CKA_CLASS)? == CKO_PROFILE {
            continue;
        }
        let text = |type_| session.get(object, type_).map(|text| String::from_utf8(text).unwrap());
        let (label, id) = (text(CKA_LABEL)?, text(CKA_ID)?);
        assert_eq!(session.find_one(&labelled(&label)), object);
        assert!(session.find(&template![CKA_ID => &id])?.contains(&object));
        match label.split_once(' ').unwrap() {
            ("public", _) => {}
            ("private", number) => {
                let signature = session.sign(CKM_ECDSA_SHA256, object, b"data")?;
                for public in session.find(&labelled(&format!("public {number}")))? {
                    session.verify(CKM_ECDSA_SHA256, public, b"data", &signature)?;
                }
            }
            (_, number) => check_value(session, object, &value(number.parse().unwrap()))?,
        }
        objects.insert(label, id);
    }
    Ok(objects)
}
