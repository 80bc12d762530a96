"""OpenSSL with libp11's engine, and nginx on top of them."""

import getpass
import signal
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from support import MODULE, PIN
from support.keys import MESSAGE, import_identity
from support.loopback import LOOPBACK, connect, free_port, wait_for
from support.recipes import recipe

ENGINE = "-engine pkcs11 -keyform engine"
KEY = f"'pkcs11:token=demo;object=alice;type=private;pin-value={PIN}'"


@pytest.fixture(autouse=True)
def engine(user):
    user.env["PKCS11_MODULE_PATH"] = str(MODULE)


def test_recipe(user):
    assert "Verification successful" in user.run(recipe("OpenSSL"))


@pytest.mark.parametrize(
    ("kind", "options"), [("rsa", ""), ("rsa", "-sigopt rsa_padding_mode:pss"), ("ec", "")]
)
def test_request_and_certificate(user, kind, options):
    import_identity(user, "alice", kind)
    printed = user.run(f"""
        openssl req -new {ENGINE} -key {KEY} {options} -subj /CN=request -out request.pem
        openssl req -verify -in request.pem -noout
        openssl x509 -req -in request.pem -engine pkcs11 -CAkeyform engine -CAkey {KEY} \\
            -CA alice.pem {options} -out issued.pem
        openssl x509 -in issued.pem -pubkey -noout | cmp - alice.pub
    """)
    assert "self-signature verify OK" in printed


@pytest.mark.parametrize(
    ("kind", "options"), [("rsa", ""), ("rsa", "-keyopt rsa_padding_mode:oaep"), ("ec", "")]
)
def test_cms_signs_and_decrypts(user, kind, options):
    import_identity(user, "alice", kind)
    user.run(f"""
        openssl cms -sign {ENGINE} -inkey {KEY} -signer alice.pem -binary -nodetach \\
            -in message -out signed
        openssl cms -verify -CAfile alice.pem -in signed -out verified
        openssl cms -encrypt -aes256 -binary -recip alice.pem {options} -in message -out sealed
        openssl cms -decrypt {ENGINE} -inkey {KEY} -recip alice.pem -in sealed -out opened
    """)
    assert user.read("verified") == user.read("opened") == MESSAGE


@contextmanager
def running_nginx(user):
    """Gives its process, and a function that makes handshakes and returns who answered them."""
    user.run(recipe("OpenSSL"))
    port = free_port()
    temporary = "".join(
        f"{kind}_temp_path {user.home};"
        for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    )
    settings = recipe("nginx").replace("http {", "http {" + temporary)
    # With a socket per worker, the kernel spreads connections over all of them.
    settings = settings.replace(":8443 ssl", f":{port} ssl reuseport")
    user.write("nginx.conf", f"daemon off; pid nginx.pid; user {getpass.getuser()};\n{settings}")

    with user.background('nginx -p "$HOME" -c nginx.conf -e stderr') as nginx:

        def worker_that_answers(version):
            context = ssl.create_default_context(cafile=user.home / "web.pem")
            context.maximum_version = version
            with context.wrap_socket(connect(port, nginx), server_hostname="localhost") as tls:
                tls.sendall(f"GET / HTTP/1.0\r\nHost: {LOOPBACK}\r\n\r\n".encode())
                return int(tls.makefile().read().split("worker ")[1])

        def workers():
            with ThreadPoolExecutor(8) as pool:
                versions = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3] * 20
                return set(pool.map(worker_that_answers, versions))

        yield nginx, workers
        nginx.terminate()
        assert nginx.wait(30) == 0
    assert b"exited on signal" not in user.read("nginx.out")


def test_nginx_workers_sign_across_a_reload(user):
    with running_nginx(user) as (nginx, workers):
        before = workers()
        assert len(before) > 1
        nginx.send_signal(signal.SIGHUP)
        children = f"/proc/{nginx.pid}/task/{nginx.pid}/children"
        wait_for(lambda: before.isdisjoint(map(int, user.read(children).split())))
        after = workers()
        assert len(after) > 1
        assert after.isdisjoint(before)


def test_nginx_workers_sign_across_a_restart_of_the_service(user, server):
    server.serve(user)
    with running_nginx(user) as (_, workers):
        before = workers()
        server.serve(user)
        assert len(workers() & before) > 1


def test_nginx_workers_whose_first_handshake_meets_an_outage_recover(user, server):
    user.write("pin", PIN)
    rule = f"user = '{getpass.getuser()}'\ntokens = '*'\nlogin = 'automatic'"
    rights = "rights = ['sign', 'create']"
    user.configure(f"pin_file = 'pin'\n[[rule]]\n{rule}\n{rights}")
    server.serve(user)
    with running_nginx(user) as (_, workers):
        wait_for(user.home.joinpath("nginx.pid").exists)
        server.stop()
        with pytest.raises(ssl.SSLError):
            workers()
        server.serve(user)
        assert len(workers()) > 1
