//! The key derivations of NIST SP 800-108.

use crate::derivation::{base_key, derived, generic, protected_key, sized};
use crate::support::*;

const COUNTER: CK_MECHANISM_TYPE = CKM_SP800_108_COUNTER_KDF;
const FEEDBACK: CK_MECHANISM_TYPE = CKM_SP800_108_FEEDBACK_KDF;
const PIPELINE: CK_MECHANISM_TYPE = CKM_SP800_108_DOUBLE_PIPELINE_KDF;

type Field = (CK_PRF_DATA_TYPE, Params);

fn counter(type_: CK_PRF_DATA_TYPE, bits: CK_ULONG) -> Field {
    (type_, Params::of(|_| CK_SP800_108_COUNTER_FORMAT { bLittleEndian: 0, ulWidthInBits: bits }))
}

fn iteration(bits: CK_ULONG) -> Field {
    counter(CK_SP800_108_ITERATION_VARIABLE, bits)
}

fn chained() -> Field {
    (CK_SP800_108_ITERATION_VARIABLE, Params::default())
}

fn bytes(bytes: &[u8]) -> Field {
    (CK_SP800_108_BYTE_ARRAY, Params::bytes(bytes))
}

fn key(handle: Handle) -> Field {
    (CK_SP800_108_KEY_HANDLE, Params::of(|_| handle))
}

fn length(method: CK_ULONG, little_endian: bool, bits: CK_ULONG) -> Field {
    let format = CK_SP800_108_DKM_LENGTH_FORMAT {
        dkmLengthMethod: method,
        bLittleEndian: little_endian.into(),
        ulWidthInBits: bits,
    };
    (CK_SP800_108_DKM_LENGTH, Params::of(|_| format))
}

/// `additional` pairs each further key's template with the place for its handle.
fn kdf(
    mode: CK_MECHANISM_TYPE,
    prf: CK_MECHANISM_TYPE,
    fields: &[Field],
    additional: &[(Template, *mut Handle)],
) -> Mechanism {
    let params = |memory: &mut Memory| {
        let field = |(type_, value): &Field| CK_PRF_DATA_PARAM {
            type_: *type_,
            pValue: match value.size as usize {
                0 => null_mut(),
                size => memory.slice(&value.read_buffer(value.pointer.cast(), size)).cast(),
            },
            ulValueLen: value.size,
        };
        let fields: Vec<_> = fields.iter().map(field).collect();
        let wanted = |(template, handle): &(Template, _)| CK_DERIVED_KEY {
            pTemplate: template.lay_out(memory),
            ulAttributeCount: template.raw().count,
            phKey: *handle,
        };
        let additional: Vec<_> = additional.iter().map(wanted).collect();
        CK_SP800_108_KDF_PARAMS {
            prfType: prf,
            ulNumberOfDataParams: len(&fields),
            pDataParams: memory.slice(&fields),
            ulAdditionalDerivedKeys: len(&additional),
            pAdditionalDerivedKeys: memory.slice(&additional),
        }
    };
    if mode != FEEDBACK {
        return Mechanism::of(mode, params);
    }
    Mechanism::of(mode, |memory| {
        let params = params(memory);
        CK_SP800_108_FEEDBACK_KDF_PARAMS {
            prfType: prf,
            ulNumberOfDataParams: params.ulNumberOfDataParams,
            pDataParams: params.pDataParams,
            ..Default::default()
        }
    })
}

/// From NIST's CAVP vectors for KBKDF, with CMAC-AES.
#[test]
fn each_mode_gives_the_published_key() {
    let examples = [
        (
            COUNTER,
            vec![iteration(8)],
            "dff1e50ac0b69dc40f1051d46c2b069c",
            "c16e6e02c5a3dcc8d78b9ac1306877761310455b4e41469951d9e6c2245a064b
             33fd8c3b01203a7824485bf0a64060c4648b707d2607935699316ea5",
            "8be8f0869b3c0ba97b71863d1b9f7813",
        ),
        (
            FEEDBACK,
            vec![chained(), counter(CK_SP800_108_COUNTER, 16)],
            "d7f5fa7551645de0b36aecd46565f954",
            "fb5294ed40a0e4aa70a7be13913070a4c5cfc05f89b9f7dd26a493b8c63889c7
             c3b0b60dd6d598ffa296a426224c727a501946",
            "7164471f559812581a53aaf7fb6d6c53a1293115cda873887efcc7ce6b3a026b
             2d19f0d38db8590e218a2676df88f53cab3313ed63bd1e4828f3c066ea5eb1fd",
        ),
        (
            PIPELINE,
            vec![chained(), counter(CK_SP800_108_COUNTER, 8)],
            "08a5a251b8e4826fbf73292f4cd6c790",
            "aa5acbce73a98d4c4f361d5c22a2cc6f6bdc30027aa31af1ba8b15a5bd5b6a34
             d133519ad1a82483c2d2a6dd9a97273a780421",
            "ff1c72ec38b8968a1ce0942a571a1f522ddd2a1c6ffc2b60c90bb54a5c0e9de4
             0d289686cbff127b408ec64ef615b18c1abc0736ae4c94e33e54d832e686276e",
        ),
    ];
    with_token(|token| {
        for (mode, start, base, fixed, expected) in examples {
            let base = token.create(&base_key(CKK_AES, &unhex(base)))?;
            let (fixed, expected) = (unhex(fixed), unhex(expected));
            for last in [bytes(&fixed), key(token.create(&generic(&fixed))?)] {
                let mechanism = kdf(mode, CKM_AES_CMAC, &[&start[..], &[last]].concat(), &[]);
                assert_eq!(derived(*token, &mechanism, base, expected.len())?, expected);
            }
        }
        Ok(())
    });
}

/// The standard's example: keys of 48 and 16 bytes take three segments of 32.
#[test]
fn additional_keys_start_on_a_new_segment_and_count_in_the_length() {
    with_token(|token| {
        let base = token.create(&generic(&[3; 32]))?;
        for (field, encoded) in [
            (length(CK_SP800_108_DKM_LENGTH_SUM_OF_KEYS, false, 16), "0200"),
            (length(CK_SP800_108_DKM_LENGTH_SUM_OF_SEGMENTS, true, 32), "00030000"),
        ] {
            let spelt_out =
                kdf(COUNTER, CKM_SHA256_HMAC, &[iteration(8), bytes(&unhex(encoded))], &[]);
            let segments = derived(*token, &spelt_out, base, 96)?;
            let mut second = 0;
            let additional = [(sized(16).with(CKA_KEY_TYPE, CKK_AES), &raw mut second)];
            let mechanism = kdf(COUNTER, CKM_SHA256_HMAC, &[iteration(8), field], &additional);
            assert_eq!(derived(*token, &mechanism, base, 48)?, segments[..48]);
            assert_eq!(token.get(second, CKA_VALUE)?, segments[64..80]);
            assert_eq!(token.get_ulong(second, CKA_KEY_TYPE)?, CKK_AES);
        }
        Ok(())
    });
}

#[test]
fn one_bad_template_is_marked_and_no_key_is_made() {
    with_token(|token| {
        let imposed = template![CKA_ENCRYPT => false];
        let base = token.create(&generic(&[3; 32]).with(CKA_DERIVE_TEMPLATE, imposed))?;
        for (bad, code) in [
            (template![], CKR_TEMPLATE_INCOMPLETE),
            (sized(16).with(CKA_ENCRYPT, true), CKR_TEMPLATE_INCONSISTENT),
            (sized(16).with(CKA_LOCAL, true), CKR_ATTRIBUTE_READ_ONLY),
        ] {
            let (mut second, mut third) = (77, 77);
            let additional = [(sized(16), &raw mut second), (bad, &raw mut third)];
            let mechanism = kdf(COUNTER, CKM_SHA256_HMAC, &[iteration(8)], &additional);
            derived(*token, &mechanism, base, 16).fails(code);
            assert_eq!((second, third), (77, CK_INVALID_HANDLE));
            assert_eq!(token.find(&template![CKA_CLASS => CKO_SECRET_KEY])?, [base]);
        }
        Ok(())
    });
}

#[test]
fn malformed_inputs_are_refused() {
    let extra_counter = || counter(CK_SP800_108_COUNTER, 8);
    let keys = |bits| length(CK_SP800_108_DKM_LENGTH_SUM_OF_KEYS, false, bits);
    let faults = [
        (COUNTER, vec![]),
        (COUNTER, vec![chained()]),
        (COUNTER, vec![iteration(0)]),
        (COUNTER, vec![iteration(12)]),
        (COUNTER, vec![iteration(40)]),
        (COUNTER, vec![iteration(8), extra_counter()]),
        (COUNTER, vec![iteration(8), keys(16), keys(16)]),
        // 256 bits do not fit.
        (COUNTER, vec![iteration(8), keys(8)]),
        (COUNTER, vec![iteration(8), length(3, false, 16)]),
        (COUNTER, vec![iteration(8), bytes(&[])]),
        (COUNTER, vec![iteration(8), bytes(&[0; 65 << 10]), bytes(&[0; 65 << 10])]),
        (COUNTER, vec![iteration(8), (6, Params::bytes(b"?"))]),
        (COUNTER, vec![iteration(8); 257]),
        (FEEDBACK, vec![iteration(8)]),
        (FEEDBACK, vec![chained(), extra_counter(), extra_counter()]),
        (PIPELINE, vec![bytes(b"label")]),
    ];
    with_token(|token| {
        let base = token.create(&generic(&[3; 32]))?;
        for (mode, fields) in &faults {
            let mechanism = kdf(*mode, CKM_SHA256_HMAC, fields, &[]);
            derived(*token, &mechanism, base, 32).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        let with = |prf, additional: &[_]| kdf(COUNTER, prf, &[iteration(8)], additional);
        let good = with(CKM_SHA256_HMAC, &[]);
        derived(*token, &good, base, 255 * 32)?;
        derived(*token, &good, base, 255 * 32 + 1).fails(CKR_MECHANISM_PARAM_INVALID);
        derived(*token, &with(CKM_SHA256, &[]), base, 32).fails(CKR_MECHANISM_PARAM_INVALID);
        derived(*token, &with(CKM_AES_CMAC, &[]), base, 32).fails(CKR_KEY_TYPE_INCONSISTENT);
        let nowhere = with(CKM_SHA256_HMAC, &[(sized(16), null_mut())]);
        derived(*token, &nowhere, base, 32).fails(CKR_MECHANISM_PARAM_INVALID);
        let too_much = with(CKM_SHA256_HMAC, &[(sized(64 << 10), &mut 0)]);
        derived(*token, &too_much, base, 32).fails(CKR_KEY_SIZE_RANGE);
        Ok(())
    });
}

#[test]
fn protection_defaults_to_that_of_the_base_key() {
    with_token(|token| {
        let mechanism = kdf(COUNTER, CKM_SHA256_HMAC, &[iteration(8)], &[]);
        let open = token.create(&generic(&[3; 32]))?;
        for base in [open, protected_key(*token)?] {
            let key = token.derive(&mechanism, base, &template![CKA_VALUE_LEN => 16_usize])?;
            for attribute in [CKA_SENSITIVE, CKA_EXTRACTABLE] {
                assert_eq!(token.get(key, attribute)?, token.get(base, attribute)?);
            }
            derived(*token, &mechanism, base, 16)?;
        }
        Ok(())
    });
}

/// Decrypting the result with the known base key would give the protected key.
#[test]
fn cmac_under_a_known_key_does_not_reveal_a_protected_input() {
    with_token(|token| {
        let known = token.create(&base_key(CKK_AES, &[0; 16]))?;
        let fields = [key(protected_key(*token)?), iteration(8)];
        derived(*token, &kdf(COUNTER, CKM_AES_CMAC, &fields, &[]), known, 16)
            .fails(CKR_ATTRIBUTE_SENSITIVE);
        derived(*token, &kdf(COUNTER, CKM_SHA256_HMAC, &fields, &[]), known, 16).map(drop)
    });
}

#[test]
fn a_silent_template_gets_the_protection_of_any_base_key() {
    with_token(|token| {
        let how = kdf(COUNTER, CKM_SHA256_HMAC, &[iteration(8)], &[]);
        for flags in [[false, false], [false, true], [true, false], [true, true]] {
            let base = generic(&[1; 32]).with(CKA_SENSITIVE, flags[0]);
            let base = token.create(&base.with(CKA_EXTRACTABLE, flags[1]))?;
            let key = token.derive(&how, base, &template![CKA_VALUE_LEN => 16])?;
            let got = [token.get_bool(key, CKA_SENSITIVE)?, token.get_bool(key, CKA_EXTRACTABLE)?];
            assert_eq!(got, flags);
        }
        Ok(())
    });
}
