//! Configuration for the programs whose files are the user's own to edit.

pub(crate) fn openssh(module: &str) -> String {
    format!(
        "\
# Add to ~/.ssh/config. `jeton export --format openssh` prints a key for authorized_keys.
PKCS11Provider \"{module}\""
    )
}

pub(crate) fn openssl(module: &str) -> String {
    format!(
        "\
# Save as a file and name it in OPENSSL_CONF. It needs libp11's engine (libengine-pkcs11-openssl).
# Then: openssl dgst -engine pkcs11 -keyform engine -sign 'pkcs11:object=LABEL' FILE
openssl_conf = openssl_init

[openssl_init]
engines = engines

[engines]
pkcs11 = jeton

[jeton]
MODULE_PATH = \"{module}\"
init = 0"
    )
}

pub(crate) fn java(module: &str) -> String {
    format!(
        "\
# Save as jeton.cfg. For a token other than the first, write `slot = N` from `jeton list`.
# Then: keytool -list -storetype PKCS11 -addprovider SunPKCS11 -providerarg jeton.cfg
name = Jeton
library = \"{module}\"
slotListIndex = 0"
    )
}
