//! Bundles of certificates (PKCS #7).

use aws_lc_sys as sys;

use super::certificate::{Certificate, items};
use crate::crypto::Result;
use crate::crypto::aws_lc::arguments::cbs;
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::check_input;

pub(crate) fn parse_pkcs7(ber: &[u8]) -> Result<Vec<Certificate>> {
    // SAFETY: the list is new, and the parser only reads the slice. It adds certificates to the
    // list only if it succeeds, and they are ours to free: freeing the list leaves them alone.
    unsafe {
        let list = Owned::new(sys::OPENSSL_sk_new_null(), "make a list")?;
        let status = sys::PKCS7_get_certificates(list.as_ptr().cast(), &mut cbs(ber));
        check_input(status, "it is not a PKCS #7 bundle of certificates")?;
        let own = |x509| Owned::new(x509, "read a list").map(Certificate);
        items(list.as_ptr()).into_iter().map(own).collect()
    }
}
