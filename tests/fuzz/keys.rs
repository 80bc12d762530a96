//! A token with a key of each type. The keys are public, readable, and cannot be changed.

use jeton::mechanism::{Mechanism as Row, table};
use jeton::object::{Attributes, Object, Origin, Policy};

use crate::cases::{PRIVATE_USES, PUBLIC_USES, pair_recipe, secret_value};
use crate::input::Input;
use crate::support::*;

const ID: &str = "fixed";

/// Those with code of their own, beside the one that [`pair_recipe`] gives.
const CURVES: [(CK_KEY_TYPE, &[u8]); 4] = [
    (CKK_EC, b"\x06\x05\x2b\x81\x04\x00\x23"),
    (CKK_EC, b"\x06\x05\x2b\x81\x04\x00\x0a"),
    (CKK_EC_EDWARDS, b"\x06\x03\x2b\x65\x71"),
    (CKK_EC_MONTGOMERY, b"\x06\x03\x2b\x65\x6f"),
];

const MATERIAL: [CK_ATTRIBUTE_TYPE; 18] = [
    CKA_CLASS,
    CKA_KEY_TYPE,
    CKA_VALUE,
    CKA_MODULUS,
    CKA_PUBLIC_EXPONENT,
    CKA_PRIVATE_EXPONENT,
    CKA_PRIME_1,
    CKA_PRIME_2,
    CKA_EXPONENT_1,
    CKA_EXPONENT_2,
    CKA_COEFFICIENT,
    CKA_PRIME,
    CKA_SUBPRIME,
    CKA_BASE,
    CKA_EC_PARAMS,
    CKA_EC_POINT,
    CKA_PARAMETER_SET,
    CKA_SEED,
];

#[derive(Debug, Clone, Copy)]
pub struct Key {
    pub key_type: CK_KEY_TYPE,
    /// A secret key is both halves.
    pub halves: KeyPair,
}

pub struct Keys {
    pub slot: Slot,
    /// Nobody is logged in.
    pub session: Session,
    pub all: Vec<Key>,
}

impl Keys {
    pub fn new() -> Self {
        Self::of_types(|_| true)
    }

    pub fn of_types(is_wanted: fn(CK_KEY_TYPE) -> bool) -> Self {
        // The module's panic hook only logs, and here it would be this program's too.
        let hook = std::panic::take_hook();
        initialize().unwrap();
        std::panic::set_hook(hook);
        let slot = Slot::provision(LABEL);
        let session = slot.open_rw().unwrap();
        let mut types = Vec::from_iter(table::all().iter().flat_map(|row| row.key_types));
        types.sort();
        types.dedup();
        types.retain(|key_type| is_wanted(**key_type));
        let usual = types.into_iter().map(|key_type| (*key_type, None));
        let others = CURVES.map(|(key_type, curve)| (key_type, Some(curve)));
        let make = |(key_type, curve)| Key { key_type, halves: make(session, key_type, curve) };
        Self { slot, session, all: usual.chain(others).map(make).collect() }
    }

    /// Takes the keys' new handles, after `C_Initialize`. It leaves no session open.
    pub fn find_again(&mut self) {
        let session = self.slot.open_ro().unwrap();
        let found = session.find(&template![CKA_ID => ID]).unwrap();
        session.close().unwrap();
        let old = self.handles();
        assert_eq!(found.len(), old.len());
        for key in &mut self.all {
            for half in [&mut key.halves.public, &mut key.halves.private] {
                *half = found[old.iter().position(|handle| handle == half).unwrap()];
            }
        }
    }

    /// Each key, or half of one, in the order in which they were made.
    pub fn handles(&self) -> Vec<Handle> {
        let halves = self.all.iter().flat_map(|key| [key.halves.public, key.halves.private]);
        let mut handles = Vec::from_iter(halves);
        handles.dedup();
        handles
    }

    /// Mostly a key that suits the mechanism.
    pub fn pick(&self, row: &Row, input: &mut Input) -> Key {
        if input.rarely() { input.pick(&self.all) } else { input.pick(&self.suiting(row)) }
    }

    pub fn suiting(&self, row: &Row) -> Vec<Key> {
        self.all.iter().copied().filter(|key| suits(row, key.key_type)).collect()
    }

    /// A template that makes the same key again.
    pub fn material(&self, key: Handle) -> Template {
        let read = |type_| Some((type_, self.session.get(key, type_).ok()?.into()));
        Template(MATERIAL.into_iter().filter_map(read).collect())
    }

    pub fn templates(&self) -> Vec<Template> {
        self.handles().into_iter().map(|key| self.material(key)).collect()
    }
}

pub fn suits(row: &Row, key_type: CK_KEY_TYPE) -> bool {
    match row.key_types {
        [] if row.id == CKM_PUB_KEY_FROM_PRIV_KEY => pair_recipe(key_type).is_some(),
        [] => key_type == CKK_GENERIC_SECRET,
        listed => listed.contains(&key_type),
    }
}

/// The public token object that the template makes, with every use allowed.
pub fn object(template: &Template) -> Object {
    Object::new(usable(template), Default::default(), Origin::Created, legacy_policy()).unwrap()
}

pub fn legacy_policy() -> Policy {
    Policy { legacy: true, ..Policy::default() }
}

/// All attributes of that object, the secret ones too.
pub fn attributes(template: &Template) -> Attributes {
    let mut all = object(template).try_clone().unwrap();
    usable(template).into_iter().for_each(|(type_, value)| all.set_default(type_, value));
    all
}

fn usable(template: &Template) -> Attributes {
    let class = |class| template.0.contains(&(CKA_CLASS, Value::from(class)));
    let usable = match () {
        _ if class(CKO_PUBLIC_KEY) => template![].allowing(PUBLIC_USES),
        _ if class(CKO_PRIVATE_KEY) => template![].allowing(PRIVATE_USES).readable(),
        _ if class(CKO_SECRET_KEY) => secret_uses(),
        _ => template![],
    };
    let raw = usable.and(template).with(CKA_TOKEN, true).with(CKA_PRIVATE, false).raw();
    unsafe { jeton::ffi::template::read(raw.pointer, raw.count) }.unwrap()
}

/// As [`pair_recipe`], with the quickest RSA key.
pub fn quick_recipe(key_type: CK_KEY_TYPE) -> Option<(CK_MECHANISM_TYPE, Template)> {
    let (generator, public) = pair_recipe(key_type)?;
    let is_rsa = key_type == CKK_RSA;
    Some((generator, if is_rsa { public.with(CKA_MODULUS_BITS, 1024) } else { public }))
}

fn secret_uses() -> Template {
    let uses = [CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY, CKA_WRAP, CKA_UNWRAP, CKA_DERIVE];
    template![].allowing(&uses).readable()
}

fn make(session: Session, key_type: CK_KEY_TYPE, curve: Option<&[u8]>) -> KeyPair {
    let fixed = template![
        CKA_TOKEN => true, CKA_PRIVATE => false, CKA_MODIFIABLE => false, CKA_DESTROYABLE => false,
        CKA_ID => ID,
    ];
    if let Some((generator, public)) = quick_recipe(key_type) {
        let public = curve.map_or(public, |curve| template![CKA_EC_PARAMS => curve]);
        let public = public.allowing(PUBLIC_USES).and(&fixed);
        let private = fixed.allowing(PRIVATE_USES).readable();
        return session.generate_pair(generator, &public, &private).unwrap();
    }
    let value = secret_value(key_type);
    let key = session.create(&secret_key(key_type, &value).and(&secret_uses()).and(&fixed));
    KeyPair { public: key.unwrap(), private: key.unwrap() }
}
