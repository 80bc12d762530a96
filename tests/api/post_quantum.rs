//! ML-KEM, ML-DSA and SLH-DSA.

use crate::support::*;

fn key(class: CK_OBJECT_CLASS, key_type: CK_KEY_TYPE, set: CK_ULONG) -> Template {
    template![CKA_CLASS => class, CKA_KEY_TYPE => key_type, CKA_PARAMETER_SET => set]
}

fn generate(session: Session, mechanism: CK_MECHANISM_TYPE, set: CK_ULONG) -> Rv<KeyPair> {
    session.generate_pair(mechanism, &template![CKA_PARAMETER_SET => set], &template![].readable())
}

fn with_context(mechanism: CK_MECHANISM_TYPE, hedge: CK_HEDGE_TYPE, context: &[u8]) -> Mechanism {
    Mechanism::of(mechanism, |memory| CK_SIGN_ADDITIONAL_CONTEXT {
        hedgeVariant: hedge,
        pContext: memory.slice(context),
        ulContextLen: len(context),
    })
}

fn over_digest(mechanism: CK_MECHANISM_TYPE, hash: CK_MECHANISM_TYPE) -> Mechanism {
    Mechanism::of(mechanism, |_| CK_HASH_SIGN_ADDITIONAL_CONTEXT {
        hedgeVariant: CKH_DETERMINISTIC_REQUIRED,
        hash,
        ..Default::default()
    })
}

/// The example keys of the IETF's X.509 profiles for ML-KEM and ML-DSA. An expanded key holds a
/// hash of its whole public key, and that is what is compared.
#[test]
fn seeds_expand_to_the_published_keys() {
    let examples = [
        (
            CKK_ML_KEM,
            CKP_ML_KEM_512,
            64,
            1568..1600,
            "82f101ff648063b376e2bb6c5b7455f655a50c2feadade150efa0e0e6f365aea",
        ),
        (
            CKK_ML_DSA,
            CKP_ML_DSA_44,
            32,
            64..128,
            "329a07b1fabb48f52a309f11a1898f848e2322ffe623ec810db3bee33685854a
             88269da320d5120bfcfe89a18e30f7114d83aa404a646b6c997389860d12522e",
        ),
    ];
    with_token(|token| {
        for (key_type, set, seed_len, place, hash) in examples {
            let seed: Vec<u8> = (0..seed_len).collect();
            let template = key(CKO_PRIVATE_KEY, key_type, set).with(CKA_SEED, seed);
            let private = token.create(&template.readable())?;
            assert_eq!(token.get(private, CKA_VALUE)?[place], unhex(hash));
        }
        Ok(())
    });
}

/// From NIST's ACVP samples for key generation; importing a key computes its root again. The
/// cross-checks sign with every set.
#[test]
fn the_small_slh_dsa_sets_accept_their_published_keys() {
    let examples = [
        (
            CKP_SLH_DSA_SHA2_128S,
            "173D04C938C1C36BF289C3C022D04B1463AE23C41AA546DA589774AC20B745C4
             0D794777914C99766827F0F09CA972BE0162C10219D422ADBA1359E6AA65299C",
            7856,
        ),
        (
            CKP_SLH_DSA_SHAKE_128S,
            "C151951F3811029239B74ADD24C506AFDD30363E156E6FE936EC6ED0231FEB5C
             529FFE86200D1F32C2B60D0CD909F1900761F9B727AFA724B47223016BB5B2BA",
            7856,
        ),
        (
            CKP_SLH_DSA_SHA2_192S,
            "040266529C1864088925506C20A624A2B6D50CD77C1C6F0D2841150AE8157512
             EF34A343FFEA77FF7D9E814B45A8B41464462665F4202886206A8F632267186C
             A6A1CAD08A2B9A862C6A7BC4AC4AAA84ACCEF60D529F0311274F205E8DA642C9",
            16224,
        ),
        (
            CKP_SLH_DSA_SHAKE_192S,
            "8732621860E9A6E1887BE55F7AF692B98EB4C10B2599F94AD5CC9D6470D8B211
             36158E8B1710F1FBE03ECED37ED4AC6853FC64D46D7E1653EBBB36ED5FBC12C6
             E7CEF3CB756482C8C620452E864E8497E1B38A7B04449219ACD9E4393F9C88EF",
            16224,
        ),
        (
            CKP_SLH_DSA_SHA2_256S,
            "FCBF36A9807B30697BE063A5105E091B412A391DD39E1326EBA23CBD4096CA77
             EF4121C08DD71BE913572F1F91E57D0ACBCD5CEC28539AC275832BBAA6C11081
             A0B4F5549EBCADB951DC2E512C76B0620D8FB8100B4EE886EF8784780D52A254
             3E57AB494D47068FFEE4B8244AAD6F19CDF94A2172BD134A15A6B5F298D5A80E",
            29792,
        ),
        (
            CKP_SLH_DSA_SHAKE_256S,
            "E440E39644A11A6A58E850C09C8F03C273E465237F3BEF7C58DE62281E676CEA
             99C199C00DB30F8499A61B5B9DC8A361725F6AE80E97037176F408C30B38844D
             D7B5E755B4879FDE3288A21AF3E32FBB006FD9B8BC2B180EB9B0D82C9F3157AF
             02ACD6B3198EE1C9FE9AFE61FD86D1E0877AD9061980B57B178CE27191D8EB1B",
            29792,
        ),
    ];
    with_token(|token| {
        for (set, value, signature_len) in examples {
            let template = key(CKO_PRIVATE_KEY, CKK_SLH_DSA, set).with(CKA_VALUE, unhex(value));
            token.sign_init(CKM_SLH_DSA, token.create(&template)?)?;
            let query = attempt(None, |out, size| unsafe {
                call!(C_Sign(token.session.0, ptr(b"m"), 1, out, size))
            });
            assert_eq!(query.length, signature_len);
            token.cancel(CKF_SIGN)?;
        }
        Ok(())
    });
}

/// From leancrypto's `sphincs_tester_prehash_vectors`: each private key, and the SHA-256 of its
/// signature.
#[test]
fn hash_slh_dsa_gives_the_published_signatures() {
    let message = unhex("d81c4d8d734fcbfbeade3d3f8a039faa2a2c9957e835ad55b22e75bf57bb556ac8");
    let examples = [
        (
            CKP_SLH_DSA_SHAKE_128F,
            "7c9935a0b07694aa0c6d10e4db6b1add2fd81a25ccb148032dcd739936737f2d
             b505d7cfad1b497499323c8686325e47afbc007ba1e2b4a138f03aa9a6195ac8",
            "f627d35fe391fe22d52045fc5b32d1dad77217da61a10c04fa3cf982e71c43a9",
        ),
        (
            CKP_SLH_DSA_SHAKE_192F,
            "7c9935a0b07694aa0c6d10e4db6b1add2fd81a25ccb148032dcd739936737f2d
             b505d7cfad1b497499323c8686325e4792f267aafa3f87ca60d01cb54f29202a
             3e784ccb7ebcdcfd9b836b00b9f458c1a193f062a9a3cdafe7869f47546cb346",
            "6ece43938d8dc3b5d6afff93668dd196f820fccec02c43afe175d2427a7d3bb1",
        ),
        (
            CKP_SLH_DSA_SHAKE_256F,
            "7c9935a0b07694aa0c6d10e4db6b1add2fd81a25ccb148032dcd739936737f2d
             b505d7cfad1b497499323c8686325e4792f267aafa3f87ca60d01cb54f29202a
             3e784ccb7ebcdcfd45542b7f6af778742e0f4479175084aa488b3b74340678aa
             514264d1b7ef27574ae6933e374225cf87683de3bfee657200f3667c8d800722",
            "61128c0f970de18a5bd6af345a9e6cafb511575d9d643148c806f8316705ed43",
        ),
    ];
    with_token(|token| {
        let how = with_context(CKM_HASH_SLH_DSA_SHAKE256, CKH_DETERMINISTIC_REQUIRED, b"");
        for (set, value, digest) in examples {
            let template = key(CKO_PRIVATE_KEY, CKK_SLH_DSA, set).with(CKA_VALUE, unhex(value));
            let signature = token.sign(&how, token.create(&template)?, &message)?;
            assert_eq!(token.digest(CKM_SHA256, &signature)?, unhex(digest));
        }
        Ok(())
    });
}

#[test]
fn a_private_key_is_its_seed_its_value_or_both() {
    let algorithms = [
        (CKM_ML_KEM_KEY_PAIR_GEN, CKK_ML_KEM, CKP_ML_KEM_768),
        (CKM_ML_DSA_KEY_PAIR_GEN, CKK_ML_DSA, CKP_ML_DSA_65),
    ];
    with_token(|token| {
        for (mechanism, key_type, set) in algorithms {
            let pair = generate(*token, mechanism, set)?;
            let seed = template![CKA_SEED => token.get(pair.private, CKA_SEED)?];
            let value = template![CKA_VALUE => token.get(pair.private, CKA_VALUE)?];
            let bare = || key(CKO_PRIVATE_KEY, key_type, set);
            let info = token.get(pair.public, CKA_PUBLIC_KEY_INFO)?;
            for template in [bare().and(&seed), bare().and(&value), bare().and(&seed).and(&value)] {
                let private = token.create(&template.with(CKA_SENSITIVE, true))?;
                assert_eq!(token.get(private, CKA_PUBLIC_KEY_INFO)?, info);
                token.get(private, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
            }
            let sensitive = token.create(&bare().and(&seed).with(CKA_SENSITIVE, true))?;
            token.get(sensitive, CKA_SEED).fails(CKR_ATTRIBUTE_SENSITIVE);

            let other_seed = vec![1; token.get(pair.private, CKA_SEED)?.len()];
            let mismatched = bare().and(&value).with(CKA_SEED, other_seed);
            token.create(&mismatched).fails(CKR_TEMPLATE_INCONSISTENT);
            token.create(&bare().with(CKA_SEED, [1; 31])).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            token.create(&bare()).fails(CKR_TEMPLATE_INCOMPLETE);
        }
        Ok(())
    });
}

#[test]
fn damaged_keys_and_unknown_sets_are_refused() {
    let algorithms = [
        (CKM_ML_KEM_KEY_PAIR_GEN, CKK_ML_KEM, CKP_ML_KEM_512, [100, 800, 1570]),
        (CKM_ML_DSA_KEY_PAIR_GEN, CKK_ML_DSA, CKP_ML_DSA_44, [0, 70, 2000]),
        (CKM_SLH_DSA_KEY_PAIR_GEN, CKK_SLH_DSA, CKP_SLH_DSA_SHA2_128F, [0, 40, 63]),
    ];
    with_token(|token| {
        for (mechanism, key_type, set, places) in algorithms {
            let pair = generate(*token, mechanism, set)?;
            let create = |class, value: &[u8]| {
                token.create(&key(class, key_type, set).with(CKA_VALUE, value))
            };
            for (class, half) in [(CKO_PUBLIC_KEY, pair.public), (CKO_PRIVATE_KEY, pair.private)] {
                let value = token.get(half, CKA_VALUE)?;
                create(class, &value)?;
                create(class, &value[1..]).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            }
            for place in places {
                let mut value = token.get(pair.private, CKA_VALUE)?;
                value[place] ^= 0x5a;
                create(CKO_PRIVATE_KEY, &value).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            }
            generate(*token, mechanism, 13).fails(CKR_PARAMETER_SET_NOT_SUPPORTED);
            token
                .generate_pair(mechanism, &template![], &template![])
                .fails(CKR_TEMPLATE_INCOMPLETE);
            let [one, two] = [1_usize, 2].map(|set| template![CKA_PARAMETER_SET => set]);
            token.generate_pair(mechanism, &one, &two).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        let unreduced =
            key(CKO_PUBLIC_KEY, CKK_ML_KEM, CKP_ML_KEM_512).with(CKA_VALUE, [0xff; 800]);
        token.create(&unreduced).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}

#[test]
fn both_sides_of_a_kem_get_the_key_that_the_template_asks_for() {
    with_token(|token| {
        let pair = generate(*token, CKM_ML_KEM_KEY_PAIR_GEN, CKP_ML_KEM_768)?;
        let readable = || template![].readable();
        let aes = || readable().with(CKA_KEY_TYPE, CKK_AES);
        for (template, len) in [
            (readable(), 32),
            (readable().with(CKA_VALUE_LEN, 32_usize), 32),
            (aes(), 32),
            (aes().with(CKA_VALUE_LEN, 16_usize), 16),
        ] {
            let objects = token.find(&template![])?.len();
            let (mut ciphertext, sent) = token.encapsulate(CKM_ML_KEM, pair.public, &template)?;
            assert_eq!(token.find(&template![])?.len(), objects + 1, "the query made a key");
            let sent = token.get(sent, CKA_VALUE)?;
            assert_eq!((ciphertext.len(), sent.len()), (1088, len));
            let receive = |ciphertext: &[u8]| {
                let key = token.decapsulate(CKM_ML_KEM, pair.private, ciphertext, &template)?;
                token.get(key, CKA_VALUE)
            };
            assert_eq!(receive(&ciphertext)?, sent);
            receive(&ciphertext[1..]).fails(CKR_WRAPPED_KEY_LEN_RANGE);
            ciphertext[0] ^= 1;
            assert_ne!(receive(&ciphertext)?, sent);
        }
        let too_long = template![CKA_VALUE_LEN => 33_usize];
        token.encapsulate(CKM_ML_KEM, pair.public, &too_long).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn signatures_honour_the_context_and_the_hedging_choice() {
    let schemes = [
        (CKM_ML_DSA_KEY_PAIR_GEN, CKP_ML_DSA_44, CKM_ML_DSA),
        (CKM_ML_DSA_KEY_PAIR_GEN, CKP_ML_DSA_65, CKM_HASH_ML_DSA_SHA3_256),
        (CKM_SLH_DSA_KEY_PAIR_GEN, CKP_SLH_DSA_SHA2_128F, CKM_SLH_DSA),
        (CKM_SLH_DSA_KEY_PAIR_GEN, CKP_SLH_DSA_SHA2_128F, CKM_HASH_SLH_DSA_SHAKE128),
    ];
    with_token(|token| {
        for (generator, set, id) in schemes {
            let KeyPair { public, private } = generate(*token, generator, set)?;
            let sign = |hedge| token.sign(with_context(id, hedge, b"here"), private, b"m");
            let signature = sign(CKH_DETERMINISTIC_REQUIRED)?;
            assert_eq!(sign(CKH_DETERMINISTIC_REQUIRED)?, signature);
            for hedge in [CKH_HEDGE_PREFERRED, CKH_HEDGE_REQUIRED] {
                assert_ne!(sign(hedge)?, sign(hedge)?);
            }
            sign(3).fails(CKR_MECHANISM_PARAM_INVALID);
            token
                .sign_init(with_context(id, CKH_HEDGE_PREFERRED, &[0; 256]), private)
                .fails(CKR_MECHANISM_PARAM_INVALID);

            // Verification ignores the hedging choice, even an unknown one.
            let verify = |context: &[u8], message: &[u8], signature: &[u8]| {
                token.verify(with_context(id, 3, context), public, message, signature)
            };
            verify(b"here", b"m", &signature)?;
            verify(b"", b"m", &token.sign(id, private, b"m")?)?;
            verify(b"there", b"m", &signature).fails(CKR_SIGNATURE_INVALID);
            verify(b"here", b"n", &signature).fails(CKR_SIGNATURE_INVALID);
            verify(b"here", b"m", &signature[1..]).fails(CKR_SIGNATURE_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn a_message_in_parts_keeps_the_parameters_that_it_began_with() {
    with_token(|token| {
        let key = generate(*token, CKM_ML_DSA_KEY_PAIR_GEN, CKP_ML_DSA_44)?.private;
        let [usual, own] = [b"usual", b"other"]
            .map(|context| with_context(CKM_ML_DSA, CKH_DETERMINISTIC_REQUIRED, context));
        token.message_sign_init(&usual, key)?;
        let none = Params::default();
        for (first, same, other) in [(&own.params, &own, &usual), (&none, &usual, &own)] {
            token.sign_message_begin(first)?;
            token.sign_message_next(&same.params, b"a")?;
            assert_eq!(token.sign_message_last(&none, b"b")?, token.sign(same, key, b"ab")?);
            token.sign_message_begin(first)?;
            token.sign_message_last(&other.params, b"b").fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn ml_dsa_and_the_pre_hash_forms_save_a_small_state_after_any_input() {
    with_token(|token| {
        let ml_dsa = generate(*token, CKM_ML_DSA_KEY_PAIR_GEN, CKP_ML_DSA_44)?.private;
        let slh_dsa = generate(*token, CKM_SLH_DSA_KEY_PAIR_GEN, CKP_SLH_DSA_SHA2_128F)?.private;
        let message = seeded_bytes(2, 50_000);
        for (id, key) in [
            (CKM_ML_DSA, ml_dsa),
            (CKM_HASH_ML_DSA_SHA512, ml_dsa),
            (CKM_HASH_ML_DSA_SHAKE128, ml_dsa),
            (CKM_HASH_SLH_DSA_SHA3_224, slh_dsa),
            (CKM_HASH_SLH_DSA_SHAKE256, slh_dsa),
        ] {
            let mechanism = with_context(id, CKH_DETERMINISTIC_REQUIRED, &[9; 255]);
            token.sign_init(&mechanism, key)?;
            token.sign_update(&message[..40_001])?;
            let state = token.save_state()?;
            assert!(state.len() < 1024, "{} bytes", state.len());
            token.restore_state(&state, 0, key)?;
            token.sign_update(&message[40_001..])?;
            assert_eq!(token.sign_final()?, token.sign(&mechanism, key, &message)?);
        }
        Ok(())
    });
}

#[test]
fn a_pre_hash_signature_takes_exactly_the_digest_that_it_names() {
    with_token(|token| {
        let ml_dsa = generate(*token, CKM_ML_DSA_KEY_PAIR_GEN, CKP_ML_DSA_44)?;
        let slh_dsa = generate(*token, CKM_SLH_DSA_KEY_PAIR_GEN, CKP_SLH_DSA_SHA2_128F)?;
        let digest = token.digest(CKM_SHA384, b"m")?;
        for (pure, id, hashing, KeyPair { public, private }) in [
            (CKM_ML_DSA, CKM_HASH_ML_DSA, CKM_HASH_ML_DSA_SHA384, ml_dsa),
            (CKM_SLH_DSA, CKM_HASH_SLH_DSA, CKM_HASH_SLH_DSA_SHA384, slh_dsa),
        ] {
            let hashing = with_context(hashing, CKH_DETERMINISTIC_REQUIRED, b"");
            let signature = token.sign(over_digest(id, CKM_SHA384), private, &digest)?;
            assert_eq!(signature, token.sign(hashing, private, b"m")?);
            for other in [over_digest(id, CKM_SHA3_384), pure.into()] {
                token.verify(other, public, &digest, &signature).fails(CKR_SIGNATURE_INVALID);
            }
            for how in [CKM_SHA256, CKM_SHA512].map(|hash| over_digest(id, hash)) {
                token.sign(&how, private, &digest).fails(CKR_DATA_LEN_RANGE);
                token.verify(&how, public, &digest, &signature).fails(CKR_DATA_LEN_RANGE);
            }
            for hash in [CKM_SHA_1, CKM_AES_GCM, CKM_SHAKE_256_KEY_DERIVATION] {
                token.sign_init(over_digest(id, hash), private).fails(CKR_MECHANISM_PARAM_INVALID);
            }
            token.sign_init(id, private).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        token.sign_init(CKM_HASH_SLH_DSA_SHA256, ml_dsa.private).fails(CKR_KEY_TYPE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn the_largest_keys_work_on_a_small_stack() {
    let work = |session: Session| {
        let kem = generate(session, CKM_ML_KEM_KEY_PAIR_GEN, CKP_ML_KEM_1024)?;
        let (ciphertext, _) = session.encapsulate(CKM_ML_KEM, kem.public, &template![])?;
        session.decapsulate(CKM_ML_KEM, kem.private, &ciphertext, &template![])?;
        let ed448 = template![CKA_EC_PARAMS => b"\x06\x03\x2b\x65\x71"];
        for (id, pair) in [
            (CKM_EDDSA, session.generate_pair(CKM_EC_EDWARDS_KEY_PAIR_GEN, &ed448, &template![])?),
            (CKM_ML_DSA, generate(session, CKM_ML_DSA_KEY_PAIR_GEN, CKP_ML_DSA_87)?),
            (CKM_SLH_DSA, generate(session, CKM_SLH_DSA_KEY_PAIR_GEN, CKP_SLH_DSA_SHA2_256F)?),
            (
                CKM_HASH_SLH_DSA_SHAKE256,
                generate(session, CKM_SLH_DSA_KEY_PAIR_GEN, CKP_SLH_DSA_SHA2_256F)?,
            ),
        ] {
            session.verify(id, pair.public, b"m", &session.sign(id, pair.private, b"m")?)?;
        }
        Ok(())
    };
    with_token(|token| {
        let thread = std::thread::Builder::new().stack_size(64 << 10);
        thread.spawn(move || work(token.session)).unwrap().join().unwrap()
    });
}
