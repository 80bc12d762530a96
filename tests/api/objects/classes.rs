//! The classes other than keys.

use jeton::object::nss::*;

use super::*;

const TRUST_ANCHOR: CK_ULONG = CKT_TRUST_ANCHOR as CK_ULONG;
const NOT_TRUSTED: CK_ULONG = CKT_NOT_TRUSTED as CK_ULONG;

fn trust(class: CK_OBJECT_CLASS) -> Template {
    template![CKA_CLASS => class, CKA_ISSUER => "issuer", CKA_SERIAL_NUMBER => [2, 1, 5]]
}

/// The least that makes an object of each class, and some of what it then has.
fn least_and_defaults() -> Vec<(Template, Template)> {
    let attribute_certificate =
        certificate().without(CKA_SUBJECT).with(CKA_CERTIFICATE_TYPE, CKC_X_509_ATTR_CERT);
    vec![
        (
            template![CKA_CLASS => CKO_DATA],
            template![CKA_APPLICATION => "", CKA_OBJECT_ID => "", CKA_VALUE => ""],
        ),
        (
            certificate(),
            template![
                // SHA-1 of "abc", from FIPS 180.
                CKA_CHECK_VALUE => [0xa9, 0x99, 0x3e],
                CKA_TRUSTED => false, CKA_CERTIFICATE_CATEGORY => 0, CKA_ID => "",
                CKA_ISSUER => "", CKA_SERIAL_NUMBER => "", CKA_URL => "", CKA_START_DATE => "",
                CKA_PUBLIC_KEY_INFO => "", CKA_NAME_HASH_ALGORITHM => CKM_SHA_1,
            ],
        ),
        (certificate().with(CKA_CERTIFICATE_TYPE, CKC_WTLS), template![CKA_ISSUER => ""]),
        (
            attribute_certificate.with(CKA_OWNER, "owner"),
            template![CKA_AC_ISSUER => "", CKA_ATTR_TYPES => ""],
        ),
        (trust(CKO_TRUST), template![CKA_TRUST_OCSP_SIGNING => 0, CKA_HASH_OF_CERTIFICATE => ""]),
        (trust(CKO_NSS_TRUST), template![CKA_NSS_TRUST_SERVER_AUTH => CKT_NSS_TRUST_UNKNOWN]),
        (
            template![CKA_CLASS => CKO_NSS_CRL, CKA_SUBJECT => "ca", CKA_VALUE => "list"],
            template![CKA_NSS_URL => "", CKA_NSS_KRL => false],
        ),
        (
            template![CKA_CLASS => CKO_NSS_SMIME, CKA_SUBJECT => "me", CKA_NSS_EMAIL => "a@b\0"],
            template![CKA_NSS_SMIME_TIMESTAMP => "", CKA_VALUE => ""],
        ),
        (
            template![
                CKA_CLASS => CKO_DOMAIN_PARAMETERS, CKA_KEY_TYPE => CKK_DH,
                CKA_PRIME => [0, 1, 7], CKA_BASE => [2],
            ],
            template![CKA_PRIME_BITS => 9, CKA_LOCAL => false],
        ),
    ]
}

#[test]
fn each_class_needs_its_attributes_and_keeps_its_defaults() {
    with_token(|token| {
        for (least, _) in least_and_defaults() {
            for (required, _) in &least.0 {
                token.create(&least.clone().without(*required)).fails(CKR_TEMPLATE_INCOMPLETE);
            }
            token.create(&least.clone().with(CKA_SIGN, true)).fails(CKR_TEMPLATE_INCONSISTENT);
            assert!(!token.get_bool(token.create(&least)?, CKA_TOKEN)?);
            token.create(&least.with(CKA_TOKEN, true))?;
        }
        let token = token.reopen();
        let storage = template![CKA_PRIVATE => false, CKA_LABEL => ""].allowing(&[
            CKA_MODIFIABLE,
            CKA_COPYABLE,
            CKA_DESTROYABLE,
        ]);
        for (least, defaults) in least_and_defaults() {
            assert_has(*token, token.find_one(&least), &defaults.and(&storage));
        }
        Ok(())
    });
}

#[test]
fn a_certificate_is_checked() {
    with_token(|token| {
        let by_url = || certificate().with(CKA_VALUE, "").with(CKA_URL, "ldap://ca.example");
        let hashes =
            template![CKA_HASH_OF_SUBJECT_PUBLIC_KEY => [1], CKA_HASH_OF_ISSUER_PUBLIC_KEY => [2]];
        token.create(&by_url().and(&hashes))?;
        token.create(&by_url()).fails(CKR_TEMPLATE_INCOMPLETE);
        token.create(&certificate().with(CKA_CHECK_VALUE, [0xa9, 0x99, 0x3e]))?;
        for fault in [
            template![CKA_VALUE => ""],
            template![CKA_CHECK_VALUE => [1, 2, 3]],
            template![CKA_CERTIFICATE_TYPE => 3],
            template![CKA_CERTIFICATE_CATEGORY => 4],
            template![CKA_JAVA_MIDP_SECURITY_DOMAIN => 4],
        ] {
            token.create(&certificate().and(&fault)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        Ok(())
    });
}

#[test]
fn only_the_names_of_a_certificate_change() {
    with_token(|token| {
        let object = token.create(&certificate())?;
        for attribute in [CKA_LABEL, CKA_ID, CKA_ISSUER, CKA_SERIAL_NUMBER] {
            token.set(object, &template![attribute => "new"])?;
        }
        for attribute in [CKA_VALUE, CKA_SUBJECT, CKA_URL, CKA_CHECK_VALUE] {
            token.set(object, &template![attribute => "new"]).fails(CKR_ATTRIBUTE_READ_ONLY);
        }
        token.set(object, &template![CKA_CERTIFICATE_CATEGORY => 2]).fails(CKR_ATTRIBUTE_READ_ONLY);
        Ok(())
    });
}

#[test]
fn a_trusted_certificate_is_the_officers() {
    with_token(|token| {
        let trusted = template![CKA_TRUSTED => true];
        token.create(&certificate().and(&trusted)).fails(CKR_ATTRIBUTE_READ_ONLY);
        let object = token.create(&certificate().with(CKA_TOKEN, true))?;
        token.set(object, &trusted).fails(CKR_ATTRIBUTE_READ_ONLY);
        as_officer(token, || token.set(object, &trusted))?;
        token.set(object, &template![CKA_ID => "other"]).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(object, &template![CKA_ISSUER => "other"]).fails(CKR_ATTRIBUTE_READ_ONLY);
        as_officer(token, || token.set(object, &template![CKA_TRUSTED => false]))?;
        token.set(object, &template![CKA_ID => "other"])
    });
}

#[test]
fn trust_needs_the_hash_of_the_certificate() {
    with_token(|token| {
        let anchor = template![CKA_TRUST_SERVER_AUTH => TRUST_ANCHOR];
        token.create(&trust(CKO_TRUST).and(&anchor)).fails(CKR_TEMPLATE_INCOMPLETE);
        let object = token.create(&trust(CKO_TRUST).with(CKA_TRUST_CODE_SIGNING, NOT_TRUSTED))?;
        token.set(object, &anchor).fails(CKR_TEMPLATE_INCONSISTENT);
        token.set(object, &anchor.with(CKA_HASH_OF_CERTIFICATE, [1; 20]))?;
        token.set(object, &template![CKA_TRUST_IPSEC_IKE => 5]).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}

#[test]
fn new_trust_or_a_new_smime_profile_replaces_the_old() {
    with_token(|token| {
        let smime = template![CKA_SUBJECT => "me", CKA_NSS_EMAIL => "a@b"];
        for (class, names, telling) in [
            (CKO_TRUST, trust(CKO_TRUST), CKA_SERIAL_NUMBER),
            (CKO_NSS_TRUST, trust(CKO_NSS_TRUST), CKA_ISSUER),
            (CKO_NSS_SMIME, smime, CKA_NSS_EMAIL),
        ] {
            let stored = || names.clone().with(CKA_CLASS, class).with(CKA_TOKEN, true);
            token.create(&stored().with(telling, "another"))?;
            token.create(&stored().with(CKA_LABEL, "old"))?;
            token.create(&stored().with(CKA_LABEL, "new"))?;
            assert_has(*token, token.find_one(&stored()), &labelled("new"));
            assert_eq!(token.find(&template![CKA_CLASS => class])?.len(), 2);
        }
        Ok(())
    });
}

#[test]
fn profiles_are_public_and_fixed() {
    with_token(|token| {
        token.logout()?;
        let search = template![CKA_CLASS => CKO_PROFILE, CKA_TOKEN => true];
        let mut ids = Vec::new();
        for profile in token.find(&search)? {
            ids.push(token.get_ulong(profile, CKA_PROFILE_ID)?);
            token.set(profile, &labelled("a")).fails(CKR_ACTION_PROHIBITED);
            token.copy(profile, &template![]).fails(CKR_ACTION_PROHIBITED);
            token.destroy(profile).fails(CKR_ACTION_PROHIBITED);
        }
        ids.sort();
        let expected = [
            CKP_BASELINE_PROVIDER,
            CKP_EXTENDED_PROVIDER,
            CKP_AUTHENTICATION_TOKEN,
            CKP_PUBLIC_CERTIFICATES_TOKEN,
            CKP_HKDF_TLS_TOKEN,
        ];
        assert_eq!(ids, expected);
        let claim = search.with(CKA_PROFILE_ID, CKP_COMPLETE_PROVIDER);
        token.create(&claim).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}
