//! After a logout, the process's memory holds no PIN and no key, on any thread's stack.
//!
//! One process uses the secrets and another looks for them, so the search leaves no copies.

use std::collections::{BTreeSet, HashMap};
use std::hint::black_box;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, mpsc};
use std::thread;

use ring::{aead, hkdf};

use super::*;
use crate::mechanism_table::cases::{Case, LEGACY, MORE_CURVES, pair_recipe, secret_len};

const STACK_BYTES: usize = 640 << 10;

/// An address on the stack of each thread that has made a call, and what the call was.
static CALLS: Mutex<Vec<(usize, String)>> = Mutex::new(Vec::new());

/// Makes a call on a thread that then lives on, and whose stack no later call overwrites.
fn apart<T: Send>(name: &str, call: impl FnOnce() -> T + Send) -> T {
    #[inline(never)]
    fn lower_down(call: Box<dyn FnOnce() + Send>) {
        let mut gap = [0u8; 16 << 10];
        black_box(&mut gap);
        call();
        black_box(&mut gap);
    }
    let (mut value, (done, wait)) = (None, mpsc::channel());
    let call: Box<dyn FnOnce() + Send + '_> = Box::new(|| value = Some(call()));
    // The borrows end before `done` is sent.
    let call: Box<dyn FnOnce() + Send + 'static> = unsafe { std::mem::transmute(call) };
    let live_on = move || {
        lower_down(call);
        // A signal writes the registers to the stack.
        unsafe { libc::raise(libc::SIGUSR1) };
        done.send((&raw const done).addr()).unwrap();
        loop {
            thread::park();
        }
    };
    thread::Builder::new().stack_size(STACK_BYTES).spawn(live_on).unwrap();
    let address = wait.recv().unwrap();
    CALLS.lock().unwrap().push((address, name.into()));
    value.unwrap()
}

/// A key that the other process will be able to read.
fn kept(label: &str) -> Template {
    labelled(label).readable().allowing(&[CKA_TOKEN, CKA_PRIVATE])
}

fn secret(label: &str) -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET, CKA_VALUE_LEN => 16]
        .and(&kept(label))
}

fn generate(token: Token, key_type: CK_KEY_TYPE, curve: Option<&[u8]>) -> Rv<KeyPair> {
    let name = format!("key of type {key_type:#x} {}", hex::encode(curve.unwrap_or_default()));
    let private = kept(&name).allowing(&[CKA_SIGN, CKA_DECRYPT, CKA_UNWRAP, CKA_DERIVE]);
    let public = template![].allowing(&[CKA_VERIFY, CKA_ENCRYPT, CKA_WRAP]);
    let name = format!("generating a {name}");
    if let Some((generator, mut recipe)) = pair_recipe(key_type) {
        if let Some(curve) = curve {
            recipe = recipe.with(CKA_EC_PARAMS, curve);
        }
        let public = recipe.and(&public).allowing(&[CKA_ENCAPSULATE]);
        let private = private.allowing(&[CKA_DECAPSULATE, CKA_SIGN_RECOVER]);
        return apart(&name, || token.generate_pair(generator, &public, &private));
    }
    let generates = |row: &&jeton::mechanism::Mechanism| {
        row.flags & CKF_GENERATE != 0 && row.key_types.contains(&key_type)
    };
    let generator = jeton::mechanism::table::all().iter().copied().find(generates);
    let generator = generator.map_or(CKM_GENERIC_SECRET_KEY_GEN, |row| row.id);
    let template = private.and(&public).with(CKA_VALUE_LEN, secret_len(key_type));
    let key = apart(&name, || token.generate_key(generator, &template))?;
    Ok(KeyPair { public: key, private: key })
}

/// Makes each call that the mechanism has for its secret or private key.
fn exercise(case @ Case { token, keys, .. }: &Case, movable: Handle) -> Rv {
    let name = |call: &str| format!("{call} with {}, key type {:#x}", case.row.name, case.key_type);
    let data = &case.input(300);
    let how = &case.mechanism(data.len());
    if case.has(CKF_SIGN) {
        apart(&name("C_SignInit"), || token.sign_init(how, keys.private))?;
        let signature = apart(&name("C_Sign"), || token.sign_once(data))?;
        if keys.public == keys.private {
            apart(&name("C_Verify"), || token.verify(how, keys.public, data, &signature))?;
            token.sign_init(how, keys.private)?;
            apart(&name("C_SignUpdate"), || token.sign_update(data))?;
            let state = apart(&name("C_GetOperationState"), || token.save_state())?;
            apart(&name("C_SetOperationState"), || token.restore_state(&state, 0, keys.private))?;
            apart(&name("C_SignFinal"), || token.sign_final())?;
        }
    }
    if case.has(CKF_ENCRYPT) {
        apart(&name("C_EncryptInit"), || token.encrypt_init(how, keys.public))?;
        let encrypted = apart(&name("C_Encrypt"), || token.encrypt_once(data))?;
        apart(&name("C_Decrypt"), || token.decrypt(how, keys.private, &encrypted))?;
        token.encrypt_init(how, keys.public)?;
        if apart(&name("C_EncryptUpdate"), || token.encrypt_update(data)).is_ok() {
            apart(&name("C_EncryptFinal"), || token.encrypt_final())?;
        }
    }
    if case.has(CKF_MESSAGE_ENCRYPT) {
        let params = &case.message_params(data.len());
        token.message_encrypt_init(case.row.id, keys.public)?;
        apart(&name("C_EncryptMessage"), || token.encrypt_message(params, b"bound", data))?;
        token.message_encrypt_final()?;
    }
    if case.has(CKF_MESSAGE_SIGN) && case.key_type != CKK_SLH_DSA {
        token.message_sign_init(how, keys.private)?;
        apart(&name("C_SignMessage"), || token.sign_message(&Params::default(), data))?;
        token.message_sign_final()?;
    }
    if case.has(CKF_WRAP) {
        let how = &case.mechanism(0);
        let wrapped = apart(&name("C_WrapKey"), || token.wrap(how, keys.public, movable))?;
        let template = &secret("unwrapped key").with(CKA_VALUE_LEN, 32);
        apart(&name("C_UnwrapKey"), || token.unwrap_key(how, keys.private, &wrapped, template))?;
    }
    if case.has(CKF_DERIVE) && ![CKM_PUB_KEY_FROM_PRIV_KEY, CKM_HKDF_DATA].contains(&case.row.id) {
        let (how, name) = (&case.derivation()?, &name("C_DeriveKey"));
        // Some results begin with the caller's own data.
        let is_secret = case.row.id != CKM_CONCATENATE_DATA_AND_BASE;
        let template = &secret(&format!("result of {name}")).with(CKA_TOKEN, is_secret);
        let template = &template.clone().with(CKA_VALUE_LEN, case.new_key_len(16));
        let mut base = keys.private;
        if case.row.name.contains("MASTER_KEY_DERIVE") {
            let pre_master = secret("pre-master secret").with(CKA_VALUE_LEN, 48);
            let generate = || token.generate_key(CKM_GENERIC_SECRET_KEY_GEN, &pre_master);
            base = apart("generating a pre-master secret", generate)?;
        }
        apart(name, || token.derive(how, base, template))?;
    }
    if case.has(CKF_ENCAPSULATE) {
        let template = &secret(&format!("secret of {}", name("encapsulation")));
        let sent =
            apart(&name("C_EncapsulateKey"), || token.encapsulate(how, keys.public, template))?;
        apart(&name("C_DecapsulateKey"), || {
            token.decapsulate(how, keys.private, &sent.0, template)
        })?;
    }
    Ok(())
}

/// Copies, changes, wraps and unwraps a key.
fn manage(token: Token, key_type: CK_KEY_TYPE, key: Handle, wrapper: Handle) -> Rv {
    let name = |call: &str| format!("{call} of key type {key_type:#x}");
    let class = apart(&name("C_GetAttributeValue"), || token.get_ulong(key, CKA_CLASS))?;
    let copy = apart(&name("C_CopyObject"), || token.copy(key, &template![]))?;
    apart(&name("C_SetAttributeValue"), || token.set(copy, &template![CKA_ID => "copy"]))?;
    apart(&name("C_FindObjects"), || token.find(&template![CKA_ID => "copy"]))?;
    apart(&name("C_DestroyObject"), || token.destroy(copy))?;
    let how = CKM_AES_KEY_WRAP_KWP;
    let wrapped = apart(&name("C_WrapKey"), || token.wrap(how, wrapper, key))?;
    let template = template![CKA_CLASS => class, CKA_KEY_TYPE => key_type];
    apart(&name("C_UnwrapKey"), || token.unwrap_key(how, wrapper, &wrapped, &template))?;
    if class == CKO_SECRET_KEY {
        token.digest_init(CKM_SHA256)?;
        apart(&name("C_DigestKey"), || token.digest_key(key))?;
        apart(&name("C_DigestFinal"), || token.digest_final())?;
    } else {
        let derive = || token.derive(CKM_PUB_KEY_FROM_PRIV_KEY, key, &template![]);
        apart(&name("deriving the public half"), derive)?;
    }
    Ok(())
}

fn use_every_mechanism(token: Token) -> Rv {
    let movable = generate(token, CKK_GENERIC_SECRET, None)?.private;
    let wrapper = generate(token, CKK_AES, None)?.private;
    let (mut made, mut families) = (HashMap::new(), BTreeSet::new());
    for id in token.slot.mechanisms()? {
        let row = jeton::mechanism::table::find(id).unwrap();
        let key_types =
            if row.key_types.is_empty() { &[CKK_GENERIC_SECRET] } else { row.key_types };
        let usual = key_types.iter().map(|key_type| (*key_type, None));
        let more = MORE_CURVES.iter().filter(|(key_type, _)| key_types.contains(key_type));
        for (key_type, curve) in
            usual.chain(more.map(|(key_type, curve)| (*key_type, Some(*curve))))
        {
            // The quick form takes one hash of each family.
            let family = row.name.split('_').filter(|word| !word.contains("SHA"));
            let family = String::from_iter(family.filter(|word| word.parse::<u32>().is_err()));
            let family = if id == CKM_SHA256_HMAC { row.name.into() } else { family };
            if !families.insert((family, key_type, curve)) && !is_soak() {
                continue;
            }
            let keys = *made.entry((key_type, curve)).or_insert_with(|| {
                let keys = generate(token, key_type, curve).unwrap();
                manage(token, key_type, keys.private, wrapper).unwrap();
                keys
            });
            let case = Case { token, row, flags: row.flags, key_type, keys };
            exercise(&case, movable).inspect_err(|_| eprintln!("{} failed", row.name))?;
        }
    }
    Ok(())
}

/// Hands over the PIN without leaving a copy of the test's own.
fn with_pin(call: impl FnOnce(&[u8]) -> Rv) -> Rv {
    let mut pin = [0; 24];
    fs::File::open(sandbox().join("pin")).unwrap().read_exact(&mut pin).unwrap();
    let result = call(&pin);
    jeton::crypto::wipe(&mut pin);
    result
}

fn application((): ()) -> Rv {
    host::catch_without_restart(libc::SIGUSR1);
    initialize()?;
    let (slot, session) = (Slot(0), Slot(0).open_rw()?);
    let log_in = || apart("C_Login", || with_pin(|pin| session.login(CKU_USER, pin)));
    log_in()?;
    apart("C_SetPIN", || with_pin(|pin| session.set_pin(pin, pin)))?;
    let token = Token { slot, session };
    use_every_mechanism(token)?;
    // An operation that is left running must go too.
    let key = session.find(&labelled("key of type 0x10 "))?[0];
    slot.open_ro()?.sign_init(CKM_SHA256_HMAC, key)?;
    pause();
    apart("C_Logout", || session.logout())?;
    fs::write(sandbox().join("calls"), serde_json::to_vec(&CALLS).unwrap()).unwrap();
    pause();

    log_in()?;
    apart("C_FindObjects", || session.find(&template![CKA_SIGN => true]))?;
    apart("C_CloseAllSessions", || slot.close_all_sessions())?;
    pause();
    Ok(())
}

/// Every run of eight bytes of each secret, forwards and as a big number's limbs have it.
#[derive(Default)]
struct Secrets(HashMap<[u8; 8], String>);

impl Secrets {
    fn add(&mut self, name: &str, secret: &[u8]) {
        for mut window in secret.array_windows::<8>().copied() {
            if BTreeSet::from(window).len() > 5 {
                self.0.entry(window).or_insert_with(|| name.into());
                window.reverse();
                self.0.entry(window).or_insert_with(|| name.into());
            }
        }
    }

    /// Follows `docs/format.md`.
    fn add_hierarchy(&mut self, pin: &[u8]) {
        let record =
            |name| damage::stored(&format!("SELECT value FROM records WHERE name = '{name}'"));
        let (id, mut user) = (&record("token")[1..17], record("user"));
        let (mut key, params) = ([0; 32], argon2::Params::new(64, 1, 1, None).unwrap());
        let mut blocks = vec![argon2::Block::new(); 64];
        argon2::Argon2::from(params)
            .hash_password_into_with_memory(pin, &user[8..24], &mut key, &mut blocks)
            .unwrap();
        let nonce = aead::Nonce::try_assume_unique_for_key(&user[28..40]).unwrap();
        let master =
            aead::LessSafeKey::new(aead::UnboundKey::new(&aead::AES_256_GCM, &key).unwrap())
                .open_in_place(nonce, aead::Aad::from([id, b"user"].concat()), &mut user[40..88])
                .unwrap();
        self.add("PIN", pin);
        self.add("stretched PIN", &key);
        self.add("master key", master);
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, id).extract(master);
        for purpose in ["jeton rows", "jeton index", "jeton state"] {
            root.expand(&[purpose.as_bytes()], hkdf::HKDF_SHA256).unwrap().fill(&mut key).unwrap();
            self.add(purpose, &key);
        }
    }

    /// HMAC-SHA-256's two starting states, which are as good as the key.
    fn add_hmac_states(&mut self, name: &str, key: &[u8]) {
        use sha2::digest::common::hazmat::SerializableState;
        for pad in [0x36, 0x5c] {
            let block = Vec::from_iter((0..64).map(|at| key.get(at).unwrap_or(&0) ^ pad));
            let state = <sha2::Sha256 as sha2::Digest>::new_with_prefix(&block).serialize();
            self.add(&format!("HMAC state of the {name}"), &state[..32]);
            self.add(&format!("padded {name}"), &block[..key.len().min(64)]);
        }
    }

    /// GCM's hash key, which is enough to forge a tag: as it is, and as carry-less code holds it.
    fn add_ghash_key(&mut self, name: &str, key: &[u8]) {
        let (mut schedule, mut block) = (Default::default(), [0; 16]);
        unsafe {
            aws_lc_sys::AES_set_encrypt_key(key.as_ptr(), 8 * key.len() as u32, &mut schedule);
            aws_lc_sys::AES_encrypt([0; 16].as_ptr(), block.as_mut_ptr(), &schedule);
        }
        let plain = u128::from_be_bytes(block);
        for form in [plain, (plain << 1) ^ ((plain >> 127) * (0xc2 << 120 | 1))] {
            self.add(&format!("GHASH key of the {name}"), &form.to_be_bytes());
        }
    }

    fn add_keys(&mut self, session: Session) -> Rv {
        for key in session.find(&template![CKA_PRIVATE => true])? {
            let name = String::from_utf8(session.get(key, CKA_LABEL)?).unwrap();
            let value = session.get(key, CKA_VALUE).unwrap_or_default();
            // These values hold the public key, or its hash, too.
            let parts = match session.get_ulong(key, CKA_KEY_TYPE)? {
                CKK_ML_KEM => [&value[..768], &value[value.len() - 32..]],
                CKK_ML_DSA => [&value[32..64], &value[128..]],
                CKK_SLH_DSA => [&value[..value.len() / 2], &[]],
                _ => [&value[..], &[]],
            };
            parts.iter().for_each(|part| self.add(&name, part));
            if session.get_ulong(key, CKA_CLASS)? == CKO_SECRET_KEY {
                self.add_hmac_states(&name, &value);
            }
            if session.get_ulong(key, CKA_KEY_TYPE)? == CKK_AES {
                self.add_ghash_key(&name, &value);
            }
            for type_ in (CKA_PRIVATE_EXPONENT..=CKA_COEFFICIENT).chain([CKA_SEED]) {
                self.add(&name, &session.get(key, type_).unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Which secrets are where in the process's writable memory.
    fn find_in(&self, process: u32) -> BTreeSet<(&str, String)> {
        let calls = fs::read(sandbox().join("calls")).unwrap_or(b"[]".into());
        let calls: BTreeMap<usize, String> =
            serde_json::from_slice::<Vec<_>>(&calls).unwrap().into_iter().collect();
        let memory = fs::File::open(format!("/proc/{process}/mem")).unwrap();
        let maps = fs::read_to_string(format!("/proc/{process}/maps")).unwrap();
        let (mut found, mut bytes) = (BTreeSet::new(), Vec::new());
        for mapping in maps.lines().filter(|line| line.contains(" rw")) {
            let (start, end) = mapping.split(' ').next().unwrap().split_once('-').unwrap();
            let [start, end] = [start, end].map(|text| usize::from_str_radix(text, 16).unwrap());
            bytes.resize(bytes.len().max(end - start), 0);
            memory.read_exact_at(&mut bytes[..end - start], start as u64).unwrap();
            let place = calls.range(start..end).next().map_or(mapping, |(_, call)| call);
            for page in bytes[..end - start].chunks(4096).filter(|page| **page != [0; 4096]) {
                let words = page.as_chunks::<8>().0.iter().filter(|word| **word != [0; 8]);
                let names = words.filter_map(|word| self.0.get(word));
                found.extend(names.map(|name| (name.as_str(), place.to_owned())));
            }
        }
        found
    }
}

#[test]
fn no_pin_or_key_is_left_in_memory_after_logout() {
    on_files().setting(LEGACY).with_token(|token| {
        let pin = seeded_bytes(12, 24);
        token.set_pin(USER_PIN, &pin)?;
        fs::write(sandbox().join("pin"), &pin).unwrap();
        let mut application = spawn_with((), application, with_pipes);
        assert!(application.hear());

        let mut secrets = Secrets::default();
        secrets.add_keys(*token)?;
        finalize()?;
        secrets.add_hierarchy(&pin);
        let in_use = secrets.find_in(application.child.id());
        let derived = ["HMAC state of the key of type 0x10 ", "GHASH key of the key of type 0x1f "];
        for wanted in ["master key", "key of type 0x0 "].into_iter().chain(derived) {
            assert!(in_use.iter().any(|(name, _)| *name == wanted), "the scan misses the {wanted}");
        }
        for _ in 0..2 {
            application.resume();
            assert!(application.hear());
            let left = secrets.find_in(application.child.id());
            left.iter().for_each(|(secret, place)| println!("The {secret} is left in: {place}"));
            assert!(left.is_empty());
        }
        let calls: Vec<(usize, String)> =
            serde_json::from_slice(&fs::read(sandbox().join("calls")).unwrap()).unwrap();
        println!("{} calls, each on a thread of its own", calls.len());
        application.resume();
        application.join()
    });
}
