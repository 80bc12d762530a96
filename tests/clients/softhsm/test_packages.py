"""`make install-softhsm`, and the .deb that takes the place of Debian's packages."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from support import Account
from support.header import ROOT
from support.make import files_in, make
from support.sides import DEBIAN_TOOL, on_debian
from support.softhsm import LIBRARY

DEBIANS = "softhsm2 libsofthsm2 softhsm2-common"
SETTINGS = "etc/softhsm/softhsm2.conf"
TOKENS = "var/lib/softhsm/tokens"
PURGE = f"rm {SETTINGS} && sed -i /^softhsm:/d etc/group"


def check_works(home, prefix):
    """Returns the module that the installed tool names."""
    user = on_debian(home)
    user.env["PATH"] = f"{prefix}/bin:{user.env['PATH']}"
    user.env["MODULE"] = user.run("softhsm2-util --show-config default-pkcs11-lib").strip()
    assert "Jeton" in user.run('pkcs11-tool --module "$MODULE" --show-info')
    user.run("init a; on a --keygen --key-type AES:16")
    return user.env["MODULE"]


def test_make_install_softhsm_and_uninstall(tmp_path):
    prefix = tmp_path / "my prefix"
    make("install-softhsm", f"PREFIX={prefix}")
    module = check_works(tmp_path / "home", prefix)
    assert module == f"{prefix}/lib/softhsm/libsofthsm2.so"
    assert f"\nmodule: {module}\n" in (prefix / "share/p11-kit/modules/softhsm2.module").read_text()
    make("uninstall-softhsm", f"PREFIX={prefix}")
    assert files_in(prefix) == []


def test_a_system_gets_a_configuration_once_and_keeps_it(tmp_path):
    make("install-softhsm", f"DESTDIR={tmp_path}", "PREFIX=/usr/local")
    assert f"/{TOKENS}" in (tmp_path / SETTINGS).read_text() and (tmp_path / TOKENS).is_dir()
    (tmp_path / SETTINGS).write_text("edited")
    make("install-softhsm", f"DESTDIR={tmp_path}", "PREFIX=/usr/local")
    make("uninstall-softhsm", f"DESTDIR={tmp_path}", "PREFIX=/usr/local")
    assert files_in(tmp_path) == [SETTINGS] and (tmp_path / SETTINGS).read_text() == "edited"


def test_uninstalling_leaves_softhsms_own_files(tmp_path):
    for source, folder in [(DEBIAN_TOOL, "bin"), (LIBRARY, "lib/softhsm")]:
        (tmp_path / folder).mkdir(parents=True)
        shutil.copy(source, tmp_path / folder)
    make("uninstall-softhsm", f"PREFIX={tmp_path}")
    assert len(files_in(tmp_path)) == 2


def test_a_plain_install_does_not_shadow_softhsm(tmp_path):
    make("install", f"PREFIX={tmp_path}")
    assert not [*tmp_path.rglob("*softhsm2*")]
    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    metadata = subprocess.check_output(command, cwd=ROOT)
    targets = json.loads(metadata)["packages"][0]["targets"]
    assert [target["name"] for target in targets if target["kind"] == ["bin"]] == ["jeton"]


@pytest.fixture(scope="module")
def deb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    make("dist", f"DIST={folder}")
    [package] = folder.glob("jeton-softhsm_*.deb")
    return package


class System(Account):
    """A root of its own for dpkg, which believes that it has this machine's C library."""

    def __init__(self, home):
        super().__init__(home)
        self.root = home / "root"
        self.write("root/etc/group", "root:x:0:\n")
        self.write("owners", "")
        self.run("""
            mkdir -p root/var/lib/dpkg/{updates,info}
            dpkg-query --status libc6 libgcc-s1 passwd | grep -vE '^(Conffiles| /)' \
                >root/var/lib/dpkg/status
        """)

    def as_root(self, line):
        return self.run(f"fakeroot -i owners -s owners {line}")

    def dpkg(self, arguments):
        """The packages' scripts run outside the root, so each must heed DPKG_ROOT."""
        flags = f"--root={self.root} --log=dpkg.log --force-script-chrootless"
        return self.as_root(f"dpkg {flags} {arguments}")

    def install_debians(self):
        """This machine's files, with a script for a purge that is Debian's in its effect."""
        self.write("postrm", f'#!/bin/sh\n[ "$1" != purge ] || (cd {self.root} && {PURGE})\n')
        self.run(f"""
            for name in {DEBIANS}; do
                mkdir -p $name/DEBIAN
                dpkg-query --status $name | grep -vE '^(Status|Depends)' >$name/DEBIAN/control
                dpkg-query --listfiles $name | grep ^/usr/ |
                    tar -c --no-recursion --ignore-failed-read -T - | tar -x -C $name
            done
            mkdir -p softhsm2-common/{{etc/softhsm,{TOKENS}}}
            install postrm softhsm2-common/DEBIAN
            for name in {DEBIANS}; do dpkg-deb -Znone --build $name; done
        """)
        self.dpkg("--install *.deb")
        self.write("root/etc/group", "root:x:0:\nsofthsm:x:321:alice\n")
        self.as_root(f"chgrp 321 root/{TOKENS}")


def test_the_deb_on_a_new_system(deb, tmp_path):
    system = System(tmp_path)
    system.dpkg(f"--install {deb}")
    module = check_works(tmp_path / "home", system.root / "usr").removeprefix(str(system.root))
    assert module == str(Path(LIBRARY).resolve())
    assert (system.root / LIBRARY[1:]).readlink() == Path(LIBRARY).readlink()
    assert module in system.read("root/usr/share/p11-kit/modules/softhsm2.module").decode()

    group = system.run("grep ^softhsm: root/etc/group").split(":")[2]
    modes = system.as_root(f"stat -c %g:%a root/etc/softhsm root/{SETTINGS} root/{TOKENS}")
    assert modes.split() == [f"{group}:{mode}" for mode in (750, 640, 2770)]
    token = system.write(f"root/{TOKENS}/slot-1.db", "keys")
    system.dpkg("--purge jeton-softhsm")
    assert token.exists() and not (system.root / "usr").exists()


def test_the_deb_replaces_debians_and_survives_their_purge(deb, tmp_path):
    system = System(tmp_path)
    system.install_debians()
    settings = system.write(f"root/{SETTINGS}", "edited")
    token = system.write(f"root/{TOKENS}/a/token.object", "keys")
    assert "Do not purge softhsm2-common" in system.dpkg(f"--install {deb}")
    assert "Jeton" in system.run("root/usr/bin/softhsm2-util --help")
    assert not (system.root / "usr/bin/softhsm2-keyconv").exists()
    assert settings.read_text() == "edited" and b"321:alice" in system.read("root/etc/group")
    provided = system.run(f"dpkg-deb --field {deb} Provides")
    assert all(f"{name} (= 2.6.1)" in provided for name in DEBIANS.split())

    system.dpkg("--purge softhsm2-common")
    assert token.exists() and not settings.exists()
    system.dpkg(f"--install {deb}")
    assert settings.read_text() == "edited" and b"softhsm:x:321:" in system.read("root/etc/group")
