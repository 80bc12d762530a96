//! Mechanism parameters: one use of one mechanism, through the C entry points, and its inverse.

use jeton::limits;
use jeton::mechanism::params::Layout;
use jeton::mechanism::{Mechanism as Row, table};

use crate::Target;
use crate::attributes::edited;
use crate::input::Input;
use crate::keys::{Key, Keys, quick_recipe};
use crate::layouts::{Purpose, new_secret};
use crate::support::*;

const FUNCTIONS: [CK_FLAGS; 11] = [
    CKF_DIGEST,
    CKF_ENCRYPT,
    CKF_SIGN,
    CKF_SIGN_RECOVER,
    CKF_MESSAGE_ENCRYPT,
    CKF_MESSAGE_SIGN,
    CKF_WRAP,
    CKF_DERIVE,
    CKF_ENCAPSULATE,
    CKF_GENERATE,
    CKF_GENERATE_KEY_PAIR,
];

pub struct Parameters(Keys);

impl Target for Parameters {
    fn new() -> Self {
        Self(Keys::new())
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        let mut seeds = Vec::new();
        for (index, row) in table::all().iter().enumerate() {
            for key in 0..self.0.suiting(row).len() as u8 {
                for function in 0..functions(row).len() as u8 {
                    let mut seed = vec![index.try_into().unwrap(), 0, key, function];
                    seed.resize(32, 0);
                    seeds.push(seed);
                }
            }
        }
        seeds
    }

    fn run(&mut self, input: &[u8]) -> bool {
        let input = &mut Input(input);
        let row = input.pick(table::all());
        let key = self.0.pick(row, input);
        let session = self.0.slot.open_ro().unwrap();
        let result = exercise(session, row, key, input);
        session.close().unwrap();
        assert_ne!(result, Ok(Inverse::Failed), "{} does not undo its own work", row.name);
        assert_ne!(result, Err(CKR_BUFFER_TOO_SMALL), "{} asked for too little room", row.name);
        result.is_ok()
    }
}

/// How decrypting, verifying or unwrapping the result went.
#[derive(Debug, PartialEq)]
pub enum Inverse {
    Held,
    Failed,
    NotTried,
}

impl Inverse {
    fn of(held: bool, is_intact: bool) -> Self {
        match (held, is_intact) {
            (_, false) => Self::NotTried,
            (true, _) => Self::Held,
            (false, _) => Self::Failed,
        }
    }
}

pub fn functions(row: &Row) -> Vec<CK_FLAGS> {
    FUNCTIONS.into_iter().filter(|flag| row.flags & flag != 0).collect()
}

/// SLH-DSA signs too slowly to be fuzzed.
pub fn signs_slowly(key: Key) -> bool {
    key.key_type == CKK_SLH_DSA
}

pub fn exercise(session: Session, row: &'static Row, key: Key, input: &mut Input) -> Rv<Inverse> {
    let function = input.pick(&functions(row));
    let data = input.bytes(&[32, 0, 16, 17, 64, 128]);
    let purpose = Purpose { session, row, key, function, data_len: data.len() };
    match function {
        CKF_ENCRYPT => encrypt(purpose, &data, input),
        CKF_SIGN | CKF_MESSAGE_SIGN if signs_slowly(key) => verify_only(purpose, &data, input),
        CKF_SIGN | CKF_SIGN_RECOVER | CKF_MESSAGE_SIGN => sign(purpose, &data, input),
        CKF_MESSAGE_ENCRYPT => encrypt_message(purpose, &data, input),
        CKF_WRAP => wrap(purpose, &data, input),
        CKF_ENCAPSULATE => encapsulate(purpose, input),
        CKF_DIGEST => session.digest(purpose.mechanism(input), &data).map(|_| Inverse::NotTried),
        _ => make_key(purpose, input).map(|_| Inverse::NotTried),
    }
}

/// What the inverse function gets, and whether that is what the token gave.
fn passed_on(output: Vec<u8>, input: &mut Input) -> (Vec<u8>, bool) {
    let passed = input.spoil(output.clone());
    let is_intact = passed == output;
    (passed, is_intact)
}

/// A mechanism without padding of its own may add zeros at one end.
fn is_padded(result: &Rv<Vec<u8>>, data: &[u8]) -> bool {
    let rest = result.as_ref().ok().and_then(|it| it.strip_prefix(data).or(it.strip_suffix(data)));
    rest.is_some()
}

fn encrypt(purpose: Purpose, data: &[u8], input: &mut Input) -> Rv<Inverse> {
    let (session, keys, mechanism) =
        (purpose.session, purpose.key.halves, purpose.mechanism(input));
    session.encrypt_init(&mechanism, keys.public)?;
    let ciphertext = match data.split_at_checked(input.byte().into()) {
        None | Some(([], _)) => session.encrypt_once(data)?,
        Some((first, second)) => {
            let parts = [session.encrypt_update(first)?, session.encrypt_update(second)?];
            [parts.concat(), session.encrypt_final()?].concat()
        }
    };
    let (ciphertext, is_intact) = passed_on(ciphertext, input);
    let plaintext = session.decrypt(&mechanism, keys.private, &ciphertext);
    Ok(Inverse::of(is_padded(&plaintext, data), is_intact))
}

fn sign(purpose: Purpose, data: &[u8], input: &mut Input) -> Rv<Inverse> {
    let (session, keys, mechanism) =
        (purpose.session, purpose.key.halves, purpose.mechanism(input));
    let params = if input.flag() { mechanism.params.clone() } else { Params::default() };
    let signature = match purpose.function {
        CKF_SIGN => session.sign(&mechanism, keys.private, data)?,
        CKF_SIGN_RECOVER => {
            session.sign_recover_init(&mechanism, keys.private)?;
            session.sign_recover_once(data)?
        }
        _ => {
            session.message_sign_init(&mechanism, keys.private)?;
            session.sign_message(&params, data)?
        }
    };
    let (signature, is_intact) = passed_on(signature, input);
    let held = match purpose.function {
        CKF_SIGN => session.verify(&mechanism, keys.public, data, &signature).is_ok(),
        CKF_SIGN_RECOVER => {
            session.verify_recover_init(&mechanism, keys.public)?;
            is_padded(&session.verify_recover_once(&signature), data)
        }
        _ => {
            session.message_verify_init(&mechanism, keys.public)?;
            session.verify_message(&params, data, &signature).is_ok()
        }
    };
    Ok(Inverse::of(held, is_intact))
}

fn verify_only(purpose: Purpose, data: &[u8], input: &mut Input) -> Rv<Inverse> {
    let (session, keys, mechanism) =
        (purpose.session, purpose.key.halves, purpose.mechanism(input));
    let _ = session.sign_init(&mechanism, keys.private);
    session.verify_init(&mechanism, keys.public)?;
    assert!(session.verify_once(data, &input.bytes(&[0, 17_088])).is_err());
    Ok(Inverse::NotTried)
}

fn encrypt_message(purpose: Purpose, data: &[u8], input: &mut Input) -> Rv<Inverse> {
    let (session, key, id) = (purpose.session, purpose.key.halves.public, purpose.row.id);
    let (params, associated) = (purpose.message_params(input), input.bytes(&[0, 13]));
    session.message_encrypt_init(id, key)?;
    let ciphertext = match data.split_at_checked(input.byte().into()) {
        None | Some(([], _)) => session.encrypt_message(&params, &associated, data)?,
        Some((first, second)) => {
            session.encrypt_message_begin(&params, &associated)?;
            let first = session.encrypt_message_next(&params, first, false)?;
            [first, session.encrypt_message_next(&params, second, true)?].concat()
        }
    };
    let (ciphertext, is_intact) = passed_on(ciphertext, input);
    session.message_decrypt_init(id, key)?;
    let plaintext = session.decrypt_message(&params, &associated, &ciphertext);
    Ok(Inverse::of(plaintext.as_deref() == Ok(data), is_intact))
}

/// The template is the fuzzer's too, so unwrapping may rightly fail.
fn wrap(purpose: Purpose, value: &[u8], input: &mut Input) -> Rv<Inverse> {
    let (session, keys) = (purpose.session, purpose.key.halves);
    let key = session.create(&new_secret().with(CKA_VALUE, value))?;
    let template = edited(new_secret(), input);
    let _ = if input.flag() && !matches!(purpose.row.message_layout, Layout::None) {
        let mechanism = Mechanism { type_: purpose.row.id, params: purpose.message_params(input) };
        let wrapped = session.wrap_authenticated(&mechanism, keys.public, key, value)?;
        let wrapped = input.spoil(wrapped);
        session.unwrap_authenticated(&mechanism, keys.private, &wrapped, &template, value)
    } else {
        let mechanism = purpose.mechanism(input);
        let wrapped = session.wrap(&mechanism, keys.public, key)?;
        session.unwrap_key(&mechanism, keys.private, &input.spoil(wrapped), &template)
    };
    Ok(Inverse::NotTried)
}

fn encapsulate(purpose: Purpose, input: &mut Input) -> Rv<Inverse> {
    let (session, keys, mechanism) =
        (purpose.session, purpose.key.halves, purpose.mechanism(input));
    let template = edited(new_secret().with(CKA_VALUE_LEN, 32), input);
    let (ciphertext, sent) = session.encapsulate(&mechanism, keys.public, &template)?;
    let (ciphertext, is_intact) = passed_on(ciphertext, input);
    let received = session.decapsulate(&mechanism, keys.private, &ciphertext, &template);
    let value = |key| session.get(key, CKA_VALUE);
    Ok(Inverse::of(received.and_then(value) == value(sent), is_intact))
}

pub fn make_key(purpose: Purpose, input: &mut Input) -> Rv<Vec<Handle>> {
    let Purpose { session, row, key, function, .. } = purpose;
    let (mechanism, public) = (purpose.mechanism(input), template![CKA_PRIVATE => false]);
    if function == CKF_GENERATE_KEY_PAIR {
        let recipe = quick_recipe(key.key_type).map(|(_, recipe)| recipe).unwrap_or_default();
        let (recipe, private) = (edited(recipe, input), edited(public, input));
        if generates_slowly(row, &recipe) || generates_slowly(row, &private) {
            return Ok(Vec::new());
        }
        let pair = session.generate_pair(mechanism, &recipe, &private)?;
        return Ok(vec![pair.public, pair.private]);
    }
    if row.id == CKM_DH_PKCS_PARAMETER_GEN {
        // It takes seconds to find a safe prime.
        return Ok(Vec::new());
    }
    let template = match (function, row.key_types) {
        _ if row.name.contains("MASTER_KEY") => public,
        _ if row.id == CKM_PUB_KEY_FROM_PRIV_KEY => public,
        _ if row.id == CKM_DSA_PARAMETER_GEN => public.with(CKA_PRIME_BITS, 512),
        _ if row.id == CKM_HKDF_DATA => public.with(CKA_VALUE_LEN, 16),
        (CKF_GENERATE, [key_type]) if row.name.contains("DES") => {
            public.with(CKA_KEY_TYPE, *key_type)
        }
        (CKF_GENERATE, [_]) => public.with(CKA_VALUE_LEN, 32),
        _ => new_secret().with(CKA_VALUE_LEN, 16),
    };
    let template = edited(template, input);
    match function {
        CKF_GENERATE if generates_slowly(row, &template) => Ok(Vec::new()),
        CKF_GENERATE => session.generate_key(mechanism, &template).map(|key| vec![key]),
        _ if row.name.ends_with("MASTER_KEY_DERIVE") && !input.rarely() => {
            let base = session.create(&new_secret().with(CKA_VALUE, [3; 48]))?;
            let made = session.derive(mechanism, base, &template);
            session.destroy(base).and(made).map(|key| vec![key])
        }
        // The keys of a TLS connection come back in the parameters, and none here.
        _ => session
            .derive(mechanism, key.halves.private, &template)
            .map(|key| Vec::from_iter((key != CK_INVALID_HANDLE).then_some(key))),
    }
}

fn generates_slowly(row: &Row, template: &Template) -> bool {
    let is_long = |(type_, value): &(_, Value)| match value {
        Value::Bytes(bytes) if matches!(*type_, CKA_MODULUS_BITS | CKA_PRIME_BITS) => {
            bytes[..].try_into().is_ok_and(|bits| {
                (1025..=*limits::RSA_BITS.end()).contains(&(CK_ULONG::from_ne_bytes(bits) as usize))
            })
        }
        _ => false,
    };
    row.id == CKM_SLH_DSA_KEY_PAIR_GEN || template.0.iter().any(is_long)
}
