//! Generating DSA groups.

use super::cases::{Case, LEGACY};
use crate::support::*;

pub fn generates_a_dsa_group(Case { token, row, .. }: &Case) -> Rv {
    let made = token.generate_key(row.id, &template![CKA_PRIME_BITS => 512, CKA_TOKEN => true])?;
    assert_eq!(token.get_ulong(made, CKA_CLASS)?, CKO_DOMAIN_PARAMETERS);
    assert_eq!(token.get_ulong(made, CKA_SUBPRIME_BITS)?, 160);
    assert!(token.get_bool(made, CKA_LOCAL)?);
    let mut group = template![];
    for attribute in [CKA_PRIME, CKA_SUBPRIME, CKA_BASE] {
        group = group.with(attribute, token.get(made, attribute)?);
    }
    token.generate_pair(CKM_DSA_KEY_PAIR_GEN, &group, &template![]).map(drop)
}

#[test]
fn a_dsa_group_needs_sizes_that_can_be_generated() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let generate = |template| token.generate_key(CKM_DSA_PARAMETER_GEN, &template);
        let least = || template![CKA_PRIME_BITS => 512];
        generate(template![]).fails(CKR_TEMPLATE_INCOMPLETE);
        for bits in [0, 448, 1000, 4160, usize::MAX] {
            generate(template![CKA_PRIME_BITS => bits]).fails(CKR_KEY_SIZE_RANGE);
            generate(least().with(CKA_SUBPRIME_BITS, bits)).fails(CKR_KEY_SIZE_RANGE);
        }
        generate(least().with(CKA_CLASS, CKO_SECRET_KEY)).fails(CKR_TEMPLATE_INCONSISTENT);
        generate(least().with(CKA_BASE, [2])).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}
