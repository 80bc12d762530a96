//! Generating Diffie-Hellman groups.

use super::cases::Case;
use crate::support::*;

/// The one call that searches for a prime, which takes seconds.
pub fn generates_a_group(Case { token, row, .. }: &Case) -> Rv {
    let made = token.generate_key(row.id, &template![CKA_PRIME_BITS => 1024, CKA_TOKEN => true])?;
    assert_eq!(token.get_ulong(made, CKA_CLASS)?, CKO_DOMAIN_PARAMETERS);
    assert!(token.get_bool(made, CKA_LOCAL)?);
    let (prime, base) = (token.get(made, CKA_PRIME)?, token.get(made, CKA_BASE)?);
    assert!(prime.len() == 128 && prime[0] >= 0x80);
    let group = template![CKA_PRIME => prime, CKA_BASE => base];
    token.generate_pair(CKM_DH_PKCS_KEY_PAIR_GEN, &group, &template![]).map(drop)
}

#[test]
fn a_group_needs_a_size_that_can_be_generated() {
    with_token(|token| {
        let generate = |template| token.generate_key(CKM_DH_PKCS_PARAMETER_GEN, &template);
        generate(template![]).fails(CKR_TEMPLATE_INCOMPLETE);
        for bits in [0, 1023, 3073, usize::MAX] {
            generate(template![CKA_PRIME_BITS => bits]).fails(CKR_KEY_SIZE_RANGE);
        }
        generate(template![CKA_PRIME_BITS => 3072, CKA_CLASS => CKO_SECRET_KEY])
            .fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}
