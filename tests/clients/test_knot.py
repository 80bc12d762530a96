"""Knot DNS, which reaches the token through GnuTLS."""

from support import ck
from support.recipes import recipe

ZONE = """$ORIGIN example.org.
$TTL 3600
@   SOA ns admin 1 3600 900 604800 300
@   NS  ns
ns  A   192.0.2.1
"""


def test_recipe_signs_a_zone_with_keys_on_the_token(user, session):
    user.write("example.org.zone", ZONE)
    user.run(recipe("Knot DNS"))
    signed = user.read("signed/example.org.zone").decode()
    assert "RRSIG\tA 13" in signed
    assert len(session.find(CLASS=ck.CKO_PRIVATE_KEY)) == signed.count("\tDNSKEY\t") == 2
    assert not (user.home / "jeton.log").exists(), "a run that succeeds logs no error"
