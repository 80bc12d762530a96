"""Keys and certificates as files, and the commands that put them on the token."""

TOOL = 'pkcs11-tool --module "$MODULE" --login --pin "$PIN"'
P12_PASSWORD = "p12-password"
ALGORITHMS = {
    "rsa": "RSA -pkeyopt rsa_keygen_bits:2048",
    "ec": "EC -pkeyopt ec_paramgen_curve:P-256",
    "ed25519": "ED25519",
}
MESSAGE = b"A message to sign.\n"


def make_identity(account, name, kind, issuer=None):
    """Writes NAME.key, NAME.pub, NAME.p12 and NAME.pem, a CA unless it has an issuer."""
    issued = f"-CA {issuer}.pem -CAkey {issuer}.key -addext basicConstraints=CA:FALSE"
    account.run(f"""
        openssl genpkey -quiet -algorithm {ALGORITHMS[kind]} -out {name}.key
        openssl pkey -in {name}.key -pubout -out {name}.pub
        openssl req -new -x509 -key {name}.key -subj /CN={name} -out {name}.pem \\
            -addext subjectAltName=IP:127.0.0.1 {issued if issuer else ""}
        openssl pkcs12 -export -inkey {name}.key -in {name}.pem -name {name} -out {name}.p12 \\
            -passout pass:{P12_PASSWORD}
    """)


def import_identity(account, name, kind, key_id="01"):
    """As `make_identity`, and puts both keys and the certificate on the token."""
    make_identity(account, name, kind)
    write = f"{TOOL} --label {name} --id {key_id} --write-object"
    usage = "--usage-sign " + ("--usage-decrypt" if kind == "rsa" else "--usage-derive")
    account.run(f"""
        {write} {name}.key --type privkey {usage}
        {write} {name}.pub --type pubkey {usage}
        {write} {name}.pem --type cert
    """)
