//! No mechanism leaves a secret in the trace.

use std::collections::HashSet;

use base64ct::{Base64, Base64Url, Encoding};

use super::cases::{LEGACY, NONCE, PAIR_TYPES, TEXT, cases, pair_recipe};
use super::flags::CHECKS;
use crate::support::*;

/// So much of any spelling of a secret counts as a leak.
const WINDOW: usize = 10;

const SECRET_ATTRIBUTES: [CK_ATTRIBUTE_TYPE; 8] = [
    CKA_VALUE,
    CKA_SEED,
    CKA_PRIVATE_EXPONENT,
    CKA_PRIME_1,
    CKA_PRIME_2,
    CKA_EXPONENT_1,
    CKA_EXPONENT_2,
    CKA_COEFFICIENT,
];

fn spellings(secret: &[u8]) -> Vec<Vec<u8>> {
    let mut texts = vec![
        hex::encode(secret),
        hex::encode_upper(secret),
        secret.escape_ascii().to_string(),
        format!("{secret:?}"),
        format!("{secret:02x?}"),
    ];
    for rest in (0..3).filter_map(|skipped| secret.get(skipped..)) {
        texts.extend([Base64::encode_string(rest), Base64Url::encode_string(rest)]);
    }
    texts.into_iter().map(String::into_bytes).chain([secret.to_vec()]).collect()
}

fn leak(log: &[u8], secrets: &[Vec<u8>]) -> Option<String> {
    let lines: HashSet<_> = log.split(|byte| *byte == b'\n').collect();
    let logged: HashSet<_> = lines.iter().flat_map(|line| line.windows(WINDOW)).collect();
    secrets.iter().flat_map(|secret| spellings(secret)).find_map(|spelling| {
        // Handles have runs of zeros too.
        let is_telling = |window: &&[u8]| HashSet::<_>::from_iter(*window).len() > 4;
        let found = spelling.windows(WINDOW).filter(is_telling).find(|it| logged.contains(it));
        found.map(|window| window.escape_ascii().to_string())
    })
}

#[test]
fn no_secret_of_any_mechanism_is_traced() {
    Setup::new().setting(LEGACY).env("JETON_LOG", "trace").with_token(|token| {
        let [seed, nested, new_pin] = [4, 5, 6].map(|seed| seeded_bytes(seed, 32));
        token.seed_random(&seed)?;
        let inner = template![CKA_UNWRAP_TEMPLATE => template![CKA_VALUE => nested.clone()]];
        token.find(&inner)?;
        token.set_pin(USER_PIN, &new_pin)?;
        // The last two are the passwords, salts, nonces and other data of the parameters.
        let mut secrets = Vec::from([USER_PIN, SO_PIN, TEXT, NONCE].map(<[u8]>::to_vec));
        secrets.extend([seed, nested, new_pin, token.random(32)?]);

        let cases = cases(token)?;
        for case in &cases {
            secrets.push(case.input(50));
            for (_, check) in CHECKS.iter().filter(|(flags, _)| case.flags & flags == *flags) {
                check(case)?;
            }
        }
        for (generator, public) in PAIR_TYPES.into_iter().filter_map(pair_recipe) {
            token.generate_pair(generator, &public, &template![].readable())?;
        }
        // Each key that was given, generated, derived or unwrapped is read out, and searched for.
        for key in token.find(&template![CKA_SENSITIVE => false, CKA_EXTRACTABLE => true])? {
            for attribute in SECRET_ATTRIBUTES {
                let Ok(value) = token.get(key, attribute) else { continue };
                token.find(&template![attribute => value.clone()])?;
                secrets.push(value);
            }
        }

        let log = module_log();
        for case in &cases {
            assert!(
                log.contains(&format!("mechanism={},", case.row.name))
                    || log.contains(&format!("mechanism={})", case.row.name)),
                "{}",
                case.row.name
            );
        }
        assert_eq!(leak(log.as_bytes(), &secrets), None);

        // An ID is shown, which proves that the search would find a leak.
        token.find(&template![CKA_ID => TEXT])?;
        assert!(leak(module_log().lines().nth_back(2).unwrap().as_bytes(), &secrets).is_some());
        Ok(())
    });
}
