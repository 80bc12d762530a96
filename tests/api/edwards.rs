//! Edwards and Montgomery keys, EdDSA, X25519 and X448.

use crate::support::*;

const ED25519: &[u8] = b"\x06\x03\x2b\x65\x70";
const ED448: &[u8] = b"\x06\x03\x2b\x65\x71";
const X25519: &[u8] = b"\x06\x03\x2b\x65\x6e";
const X448: &[u8] = b"\x06\x03\x2b\x65\x6f";

fn key(class: CK_OBJECT_CLASS, curve: &[u8]) -> Template {
    let key_type = if matches!(curve, X25519 | X448) { CKK_EC_MONTGOMERY } else { CKK_EC_EDWARDS };
    template![CKA_CLASS => class, CKA_KEY_TYPE => key_type, CKA_EC_PARAMS => curve]
}

fn private_key(curve: &[u8], value: &[u8]) -> Template {
    key(CKO_PRIVATE_KEY, curve).with(CKA_VALUE, value)
}

fn public_key(curve: &[u8], point: &[u8]) -> Template {
    key(CKO_PUBLIC_KEY, curve).with(CKA_EC_POINT, point)
}

fn wrapped(point: &[u8]) -> Vec<u8> {
    [&[4, point.len() as u8], point].concat()
}

fn generate(session: Session, mechanism: CK_MECHANISM_TYPE, curve: &[u8]) -> Rv<KeyPair> {
    session.generate_pair(mechanism, &template![CKA_EC_PARAMS => curve], &template![])
}

fn eddsa(pre_hash: bool, context: &[u8]) -> Mechanism {
    Mechanism::of(CKM_EDDSA, |memory| CK_EDDSA_PARAMS {
        phFlag: pre_hash.into(),
        ulContextDataLen: len(context),
        pContextData: memory.slice(context),
    })
}

struct Example {
    curve: &'static [u8],
    pre_hash: bool,
    context: &'static [u8],
    private: &'static str,
    public: &'static str,
    message: &'static str,
    signature: &'static str,
}

/// RFC 8032, sections 7.1 to 7.5.
const EXAMPLES: &[Example] = &[
    Example {
        curve: ED25519,
        pre_hash: false,
        context: b"",
        private: "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
        public: "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
        message: "",
        signature: "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155
                    5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
    },
    Example {
        curve: ED25519,
        pre_hash: false,
        context: b"foo",
        private: "0305334e381af78f141cb666f6199f57bc3495335a256a95bd2a55bf546663f6",
        public: "dfc9425e4f968f7f0c29f0259cf5f9aed6851c2bb4ad8bfb860cfee0ab248292",
        message: "f726936d19c800494e3fdaff20b276a8",
        signature: "55a4cc2f70a54e04288c5f4cd1e45a7bb520b36292911876cada7323198dd87a
                    8b36950b95130022907a7fb7c4e9b2d5f6cca685a587b4b21f4b888e4e7edb0d",
    },
    Example {
        curve: ED25519,
        pre_hash: true,
        context: b"",
        private: "833fe62409237b9d62ec77587520911e9a759cec1d19755b7da901b96dca3d42",
        public: "ec172b93ad5e563bf4932c70e1245034c35467ef2efd4d64ebf819683467e2bf",
        message: "616263",
        signature: "98a70222f0b8121aa9d30f813d683f809e462b469c7ff87639499bb94e6dae41
                    31f85042463c2a355a2003d062adf5aaa10b8c61e636062aaad11c2a26083406",
    },
    Example {
        curve: ED448,
        pre_hash: false,
        context: b"foo",
        private: "c4eab05d357007c632f3dbb48489924d552b08fe0c353a0d4a1f00acda2c463a
                  fbea67c5e8d2877c5e3bc397a659949ef8021e954e0a12274e",
        public: "43ba28f430cdff456ae531545f7ecd0ac834a55d9358c0372bfa0c6c6798c086
                 6aea01eb00742802b8438ea4cb82169c235160627b4c3a9480",
        message: "03",
        signature: "d4f8f6131770dd46f40867d6fd5d5055de43541f8c5e35abbcd001b32a89f7d2
                    151f7647f11d8ca2ae279fb842d607217fce6e042f6815ea000c85741de5c8da
                    1144a6a1aba7f96de42505d7a7298524fda538fccbbb754f578c1cad10d54d0d
                    5428407e85dcbc98a49155c13764e66c3c00",
    },
    Example {
        curve: ED448,
        pre_hash: true,
        context: b"foo",
        private: "833fe62409237b9d62ec77587520911e9a759cec1d19755b7da901b96dca3d42
                  ef7822e0d5104127dc05d6dbefde69e3ab2cec7c867c6e2c49",
        public: "259b71c19f83ef77a7abd26524cbdb3161b590a48f7d17de3ee0ba9c52beb743
                 c09428a131d6b1b57303d90d8132c276d5ed3d5d01c0f53880",
        message: "616263",
        signature: "c32299d46ec8ff02b54540982814dce9a05812f81962b649d528095916a2aa48
                    1065b1580423ef927ecf0af5888f90da0f6a9a85ad5dc3f280d91224ba9911a3
                    653d00e484e2ce232521481c8658df304bb7745a73514cdb9bf3e15784ab7128
                    4f8d0704a608c54a6b62d97beb511d132100",
    },
];

#[test]
fn eddsa_gives_the_published_signatures() {
    with_token(|token| {
        for Example { curve, pre_hash, context, private, public, message, signature } in EXAMPLES {
            let (message, signature) = (unhex(message), unhex(signature));
            let private = token.create(&private_key(curve, &unhex(private)))?;
            assert_eq!(token.get(private, CKA_EC_POINT)?, wrapped(&unhex(public)));
            let public = token.create(&public_key(curve, &unhex(public)))?;
            let mechanism = eddsa(*pre_hash, context);
            assert_eq!(token.sign(&mechanism, private, &message)?, signature);
            token.verify(&mechanism, public, &message, &signature)?;

            for other in [eddsa(!pre_hash, context), eddsa(*pre_hash, b"bar")] {
                token.verify(other, public, &message, &signature).fails(CKR_SIGNATURE_INVALID);
            }
            token.verify(&mechanism, public, b"other", &signature).fails(CKR_SIGNATURE_INVALID);
            token
                .verify(&mechanism, public, &message, &signature[1..])
                .fails(CKR_SIGNATURE_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn every_variant_resumes_and_a_pre_hashed_one_saves_little() {
    with_token(|token| {
        let message = seeded_bytes(1, 5000);
        for Example { curve, pre_hash, context, private, .. } in EXAMPLES {
            let key = token.create(&private_key(curve, &unhex(private)))?;
            let mechanism = eddsa(*pre_hash, context);
            token.sign_init(&mechanism, key)?;
            token.sign_update(&message[..4000])?;
            let state = token.save_state()?;
            assert_eq!(state.len() < 1024, *pre_hash);
            token.restore_state(&state, 0, key)?;
            token.sign_update(&message[4000..])?;
            assert_eq!(token.sign_final()?, token.sign(&mechanism, key, &message)?);
        }
        Ok(())
    });
}

#[test]
fn each_message_may_bring_its_own_parameters() {
    with_token(|token| {
        let key = generate(*token, CKM_EC_EDWARDS_KEY_PAIR_GEN, ED25519)?.private;
        let (standing, own) = (eddsa(false, b"standing"), eddsa(true, b"own"));
        token.message_sign_init(&standing, key)?;
        for (params, meant) in [(&own.params, &own), (&Params::default(), &standing)] {
            assert_eq!(token.sign_message(params, b"m")?, token.sign(meant, key, b"m")?);
        }
        token.message_sign_final()
    });
}

#[test]
fn absent_parameters_mean_the_plain_scheme_and_bad_ones_are_refused() {
    with_token(|token| {
        for curve in [ED25519, ED448] {
            let key = generate(*token, CKM_EC_EDWARDS_KEY_PAIR_GEN, curve)?.private;
            assert_eq!(
                token.sign(CKM_EDDSA, key, b"m")?,
                token.sign(eddsa(false, b""), key, b"m")?
            );
            token.sign(eddsa(false, &[1; 255]), key, b"m")?;
            let dangling = Mechanism::of(CKM_EDDSA, |_| CK_EDDSA_PARAMS {
                ulContextDataLen: 3,
                ..Default::default()
            });
            for bad in [eddsa(false, &[1; 256]), Mechanism::bytes(CKM_EDDSA, &[0; 5]), dangling] {
                token.sign_init(bad, key).fails(CKR_MECHANISM_PARAM_INVALID);
            }
        }
        let named = generate(*token, CKM_EC_EDWARDS_KEY_PAIR_GEN, b"\x13\x0cedwards25519")?;
        token.sign_init(eddsa(false, b""), named.private).fails(CKR_MECHANISM_PARAM_INVALID);
        Ok(())
    });
}

#[test]
fn curves_go_by_oid_or_by_name() {
    let (edwards, montgomery) = (CKM_EC_EDWARDS_KEY_PAIR_GEN, CKM_EC_MONTGOMERY_KEY_PAIR_GEN);
    let curves: [(_, &[u8], &[u8], _); 4] = [
        (edwards, ED25519, b"\x13\x0cedwards25519", 32),
        (edwards, ED448, b"\x13\x0aedwards448", 57),
        (montgomery, X25519, b"\x13\x0acurve25519", 32),
        (montgomery, X448, b"\x13\x08curve448", 56),
    ];
    with_token(|token| {
        for (mechanism, oid, name, point_len) in curves {
            for params in [oid, name] {
                let pair = generate(*token, mechanism, params)?;
                assert_eq!(token.get(pair.public, CKA_EC_PARAMS)?, params);
                assert_eq!(token.get(pair.private, CKA_EC_PARAMS)?, params);
                let point = token.get(pair.public, CKA_EC_POINT)?;
                assert_eq!(point[..2], [4, point_len]);
                let info = token.get(pair.private, CKA_PUBLIC_KEY_INFO)?;
                assert!(contains(&info, oid) && info.ends_with(&point[2..]));
                token.create(&public_key(oid, &point).with(CKA_EC_PARAMS, params))?;
                if mechanism == edwards {
                    generate(*token, montgomery, params).fails(CKR_CURVE_NOT_SUPPORTED);
                }
            }
        }
        let from_old_opensc = generate(*token, montgomery, b"\x13\x0bcurve25519")?;
        assert_eq!(token.get(from_old_opensc.public, CKA_EC_PARAMS)?, b"\x13\x0acurve25519");

        generate(*token, edwards, P256).fails(CKR_CURVE_NOT_SUPPORTED);
        generate(*token, edwards, b"edwards25519").fails(CKR_DOMAIN_PARAMS_INVALID);
        token.generate_pair(edwards, &template![], &template![]).fails(CKR_TEMPLATE_INCOMPLETE);
        let [public, private] = [ED25519, ED448].map(|curve| template![CKA_EC_PARAMS => curve]);
        token.generate_pair(edwards, &public, &private).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn a_point_is_taken_in_any_form_and_reported_in_one() {
    with_token(|token| {
        // Raw, this one is also a DER octet string of 30 bytes.
        let point = wrapped(&[7; 30]);
        let in_bits = [&[3, 33, 0], &point[..]].concat();
        for given in [&point, &wrapped(&point), &in_bits] {
            let key = token.create(&public_key(X25519, given))?;
            assert_eq!(token.get(key, CKA_EC_POINT)?, wrapped(&point));
        }
        Ok(())
    });
}

#[test]
fn unsound_keys_are_refused() {
    let little_endian = |low: u8, len: usize| [vec![low], vec![0; len - 1]].concat();
    let mut spare_bit_set = unhex(EXAMPLES[3].public);
    spare_bit_set[56] |= 1;
    let points = [
        (ED25519, vec![9; 31]),
        // No x goes with a y of 2.
        (ED25519, little_endian(2, 32)),
        (ED448, little_endian(2, 57)),
        // The neutral element, then points of order 4 and 2.
        (ED25519, little_endian(1, 32)),
        (ED448, little_endian(1, 57)),
        (ED25519, vec![0; 32]),
        (ED448, vec![0; 57]),
        (X25519, vec![0; 32]),
        (X448, vec![0; 56]),
        // A y of 3, but not reduced.
        (ED25519, [&[0xf0], &[0xff; 30][..], &[0x7f]].concat()),
        (ED448, spare_bit_set),
    ];
    with_token(|token| {
        for (curve, point) in &points {
            token.create(&public_key(curve, point)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        for curve in [ED25519, ED448, X25519, X448] {
            token.create(&private_key(curve, &[1; 33])).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        let mismatched =
            private_key(ED25519, &[1; 32]).with(CKA_EC_POINT, unhex(EXAMPLES[0].public));
        token.create(&mismatched).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

/// RFC 7748, section 6: Alice's private key, Bob's point, and their secret.
#[test]
fn agreement_gives_the_published_secrets() {
    let examples = [
        (
            X25519,
            "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a",
            "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f",
            "4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742",
        ),
        (
            X448,
            "9a8f4925d1519f5775cf46b04b5800d4ee9ee8bae8bc5565d498c28d
             d9c9baf574a9419744897391006382a6f127ab1d9ac2d8c0a598726b",
            "3eb7a829b0cd20f5bcfc0b599b6feccf6da4627107bdb0d4f345b430
             27d8b972fc3e34fb4232a13ca706dcb57aec3dae07bdc1c67bf33609",
            "07fff4181ac6cc95ec1c16a94a0f74d12da232ce40a77552281d282b
             b60c0b56fd2464c335543936521c24403085d59a449a5037514a879d",
        ),
    ];
    with_token(|token| {
        let of_both_types = examples.map(|it| [(CKK_EC_MONTGOMERY, it), (CKK_EC_EDWARDS, it)]);
        for (key_type, (curve, private, peer, secret)) in of_both_types.concat() {
            let template = private_key(curve, &unhex(private)).with(CKA_KEY_TYPE, key_type);
            let key = token.create(&template)?;
            let agree = |peer: &[u8]| {
                token.derive(Mechanism::ecdh(CKD_NULL, &[], peer), key, &template![].readable())
            };
            let peer = unhex(peer);
            for peer in [&peer, &wrapped(&peer)] {
                assert_eq!(token.get(agree(peer)?, CKA_VALUE)?, unhex(secret));
            }
            agree(&peer[1..]).fails(CKR_MECHANISM_PARAM_INVALID);
            agree(&vec![0; peer.len()]).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn an_agreement_key_has_the_type_that_was_asked_for_and_never_signs() {
    let (edwards, montgomery) = (CKM_EC_EDWARDS_KEY_PAIR_GEN, CKM_EC_MONTGOMERY_KEY_PAIR_GEN);
    let ways = [
        (edwards, template![], CKK_EC_EDWARDS),
        (edwards, template![CKA_KEY_TYPE => CKK_EC_EDWARDS], CKK_EC_EDWARDS),
        (edwards, template![CKA_KEY_TYPE => CKK_EC_MONTGOMERY], CKK_EC_MONTGOMERY),
        (montgomery, template![CKA_KEY_TYPE => CKK_EC_EDWARDS], CKK_EC_EDWARDS),
    ];
    with_token(|token| {
        let wrapper = token.create(&secret_key(CKK_AES, &[1; 16]))?;
        let agree = |private, public| {
            let ecdh = Mechanism::ecdh(CKD_NULL, &[], &token.get(public, CKA_EC_POINT)?);
            token.get(token.derive(ecdh, private, &template![].readable())?, CKA_VALUE)
        };
        for curve in [X25519, X448] {
            let peer = generate(*token, montgomery, curve)?;
            for (mechanism, asked, key_type) in &ways {
                let private = template![CKA_EXTRACTABLE => true];
                let public = asked.clone().with(CKA_EC_PARAMS, curve);
                let pair = token.generate_pair(*mechanism, &public, &private)?;
                let wrapped = token.wrap(CKM_AES_KEY_WRAP_KWP, wrapper, pair.private)?;
                let typed = template![CKA_KEY_TYPE => *key_type, CKA_TOKEN => true];
                let stored = token.unwrap_key(CKM_AES_KEY_WRAP_KWP, wrapper, &wrapped, &typed)?;
                let half = token.derive(CKM_PUB_KEY_FROM_PRIV_KEY, stored, &template![])?;
                for key in [pair.public, pair.private, stored, half] {
                    assert_eq!(token.get_ulong(key, CKA_KEY_TYPE)?, *key_type);
                }
                for key in [pair.private, stored] {
                    assert_eq!(agree(key, peer.public)?, agree(peer.private, half)?);
                    assert!(!token.get_bool(key, CKA_SIGN)?);
                    token.set(key, &template![CKA_SIGN => true])?;
                    token.sign_init(CKM_EDDSA, key).fails(CKR_KEY_TYPE_INCONSISTENT);
                }
            }
        }
        let signer = generate(*token, edwards, ED25519)?;
        token.set(signer.private, &template![CKA_DERIVE => true])?;
        agree(signer.private, signer.public).fails(CKR_KEY_TYPE_INCONSISTENT);

        let listed = succeed(&mut jeton(&["list", "--token", LABEL]));
        assert_eq!((listed.matches("x25519").count(), listed.matches("x448").count()), (4, 4));
        Ok(())
    });
}
