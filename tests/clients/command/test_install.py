"""`make install`, the tarball and the .deb, from the files under test and with no new build."""

import re
import shlex

import pytest
from support import COMMAND, MODULE
from support.header import ROOT
from support.make import files_in, make

# zsh completes only on a terminal.
ZSH_COMPLETES = r"""
zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell "fpath=(${(q)1} \$fpath); autoload compinit; compinit -u -D; jeton() print got \$@"
zpty -w shell $'jeton migr\tsoft\t--par\t\nexit'
zpty -r shell
"""


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    make("dist", f"DIST={folder}")
    return folder


def sign_with_pkcs11_tool(account, prefix):
    """Returns the module that the installed command names."""
    printed = account.run(f"'{prefix}/bin/jeton' init --label demo")
    module = printed.split("Module:")[1].strip()
    assert module.startswith(f"{prefix}/lib/")
    account.run(f"""
        '{prefix}/bin/jeton' keygen --label signer p256
        '{prefix}/bin/jeton' export --output public.pem
        pkcs11-tool --module '{module}' --pin "$PIN" --sign --mechanism ECDSA-SHA256 \
            --signature-format openssl --input-file message --output-file signature
        openssl dgst -sha256 -verify public.pem -signature signature message
    """)
    return module


def check_notices(prefix):
    notices = (prefix / "share/doc/jeton/THIRD-PARTY-NOTICES").read_text()
    listing, *sections = notices.split("=" * 80)
    listed = set(re.findall(r"^([\w-]+) (\d\S*) ", listing, re.M))
    with_text = set(re.findall(r"^([\w-]+) (\d[^\s:]*)", "".join(sections[::2]), re.M))
    assert listed == with_text

    # A crate that can panic leaves its path in the program.
    programs = COMMAND.read_bytes() + MODULE.read_bytes()
    paths = re.findall(rb"/registry/src/[^/]+/([\w-]+?)-(\d+\.\d+\.[^/]+)/", programs)
    linked = {(name.decode(), version.decode()) for name, version in paths}
    assert len(linked) > 20 and linked <= listed
    assert not {name for name, _ in listed} & {"jeton", "cc", "serde_derive", "syn"}

    for of_bundled_code in [
        "Copyright Amazon.com, Inc.",
        "The OpenSSL Project",
        "fiat-crypto authors",
        "LICENSE-BoringSSL",
        "Brian Smith",
        "The author disclaims copyright to this source code",
    ]:
        assert of_bundled_code in notices
    assert "/registry/" not in notices


def test_make_install_and_uninstall(bare, account):
    prefix = account.home / "my prefix"
    make("install", f"PREFIX={prefix}")
    module = sign_with_pkcs11_tool(account, prefix)
    assert (prefix / "share/p11-kit/modules/jeton.module").read_text() == f"module: {module}\n"
    check_notices(prefix)

    account.env |= {"PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig", "MANPATH": f"{prefix}/share/man"}
    loads = "int main(void) { struct jeton module; return jeton_open(&module, NULL) != NULL; }"
    account.write("a.c", f"#include <jeton.h>\n{loads}\n")
    account.run('eval cc a.c "$(pkg-config --cflags --libs jeton)" && ./a.out')
    assert "Exit status" in account.run("man jeton")
    assert "--partial" in account.run("man jeton-migrate-softhsm")
    completed = account.run(f"""
        source '{prefix}/share/bash-completion/completions/jeton'
        COMP_WORDS=(jeton keyg) COMP_CWORD=1
        _jeton jeton keyg jeton
        echo "${{COMPREPLY[@]}}"
    """)
    assert completed == "keygen\n"
    fish = f"source '{prefix}/share/fish/vendor_completions.d/jeton.fish'"
    assert account.run(f'''fish -N -c "{fish}; complete -C 'jeton keyg'"''').startswith("keygen\t")
    account.write("complete.zsh", ZSH_COMPLETES)
    typed = account.run(f"zsh -f complete.zsh '{prefix}/share/zsh/site-functions'")
    assert "got migrate softhsm --partial" in typed

    make("uninstall", f"PREFIX={prefix}")
    assert files_in(prefix) == []


def test_destdir_shows_in_no_installed_file(account):
    root = account.home / "root"
    settings = [f"DESTDIR={root}", "PREFIX=/opt/jeton", "LIBDIR=/opt/jeton/lib64"]
    make("install", *settings)
    assert "opt/jeton/lib64/pkcs11/libjeton.so" in files_in(root)
    account.run(f"grep -r -F '{root}' root", succeeds=False)
    make("uninstall", *settings)
    assert files_in(root) == []


def test_under_sudo_make_install_needs_no_cargo(account):
    make("target/include/pkcs11.h", "notices")
    prefix = account.home / "prefix"
    as_under_sudo = ["SUDO_USER=someone", "CARGO=false", f"COMMAND={COMMAND}", f"MODULE={MODULE}"]
    account.run(f"make -s -C '{ROOT}' install PREFIX='{prefix}' {shlex.join(as_under_sudo)}")
    check_notices(prefix)


def test_the_tarball(bare, account, dist):
    account.run(f'tar -xzf {dist}/*.tar.gz && PREFIX="$HOME/.local" jeton-*/install')
    sign_with_pkcs11_tool(account, account.home / ".local")
    check_notices(account.home / ".local")
    account.run('PREFIX="$HOME/.local" jeton-*/install --uninstall')
    assert files_in(account.home / ".local") == []


def test_the_deb(bare, account, dist):
    # A root of its own, which believes that it has this machine's packages.
    dpkg = 'dpkg --root="$HOME/root" --log=dpkg.log --force-not-root'
    account.run(f"""
        mkdir -p root/var/lib/dpkg/updates
        dpkg-query --status libc6 libgcc-s1 | grep -vE '^(Conffiles| /)' > root/var/lib/dpkg/status
        {dpkg} --install {dist}/jeton_*.deb
    """)
    assert "libc6 (>= " in account.run(f"dpkg-deb --field {dist}/jeton_*.deb Depends")
    root = account.home / "root"
    module = sign_with_pkcs11_tool(account, root / "usr").removeprefix(str(root))
    assert (root / "usr/share/p11-kit/modules/jeton.module").read_text() == f"module: {module}\n"
    check_notices(root / "usr")
    account.run(f"{dpkg} --purge jeton")
    assert not (root / "usr").exists()
