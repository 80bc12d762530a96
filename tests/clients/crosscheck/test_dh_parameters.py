"""A generated Diffie-Hellman group, judged by `openssl`."""

from support import ck, mechanism


def test_the_prime_is_safe_and_the_base_has_prime_order(session, user):
    how = mechanism(ck.CKM_DH_PKCS_PARAMETER_GEN)
    group = session.new_object("C_GenerateKey", how, {"PRIME_BITS": 1025})
    prime, base = (int.from_bytes(session.get(group, name), "big") for name in ("PRIME", "BASE"))
    assert prime.bit_length() == 1025
    assert user.run(f"openssl prime {prime} {prime // 2}").count(" is prime") == 2
    assert base > 1 and pow(base, prime // 2, prime) == 1
