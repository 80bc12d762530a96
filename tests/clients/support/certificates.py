"""Certificates for the service, made by openssl."""

from .loopback import LOOPBACK

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc"


def make_authority(account, name="ca"):
    account.run(f"openssl req -x509 {NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.pem")


def issue(account, name, *, names=f"IP:{LOOPBACK}", subject="/CN=nobody", ca="ca", days=1):
    """Writes NAME.pem and NAME.key."""
    extensions = "basicConstraints = CA:FALSE\n" + (f"subjectAltName = {names}\n" if names else "")
    account.write("extensions", extensions)
    account.run(f"""
        openssl req -new {NEW_KEY} -subj '{subject}' -keyout {name}.key |
            openssl x509 -req -CA {ca}.pem -CAkey {ca}.key -days {days} -extfile extensions \
                -out {name}.pem
    """)


def tls_settings(name):
    return f'[tls]\ncertificate = "{name}.pem"\nkey = "{name}.key"\nca = "ca.pem"\n'
