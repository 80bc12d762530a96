"""The manual: no recipe can erase a token, though it has the same SO PIN, and nothing dangles."""

import re

import pytest
from support import MODULE
from support.header import ROOT
from support.recipes import recipe

README_SO_PIN = "87654321"


def blocks(page):
    return re.findall(r"^```\w*\n(.*?)^```", page.read_text(), re.M | re.S)


def readme_recipe():
    (block,) = (block for block in blocks(ROOT / "README.md") if "--init-token" in block)
    return block.replace("target/release/libjeton.so", str(MODULE))


@pytest.fixture
def state(bare, account):
    """Makes a token in slot 0, and returns a function that tells what is on it."""
    account.env |= {"SO_PIN": README_SO_PIN, "JETON_SO_PIN": README_SO_PIN}
    account.env["TMPDIR"] = str(account.home)
    bare("init --label precious")
    bare("keygen --label k ed25519")
    return lambda: [bare(f"{line} --token precious") for line in ["list", "sign /dev/null"]]


def test_the_readme_signs_on_a_token_of_its_own(state, account):
    before = state()
    account.write("README.md", "text")
    assert "Verified OK" in account.run(readme_recipe())
    # Nor does a line that is left out, or a store in the environment, lead it astray.
    assert "trial" in account.run(f"set +u\n{readme_recipe().split(chr(10), 1)[1]}", succeeds=False)
    account.run(f"export JETON_STORE=postgresql:///none?host=$HOME\n{readme_recipe()}")
    assert state() == before


def test_the_clients_recipes_leave_another_token_whole(state, account):
    before = state()
    for heading in ["A token", "OpenSC", "OpenSSL"]:
        account.run(recipe(heading))
    assert "already" in account.run(recipe("A token"), succeeds=False)
    assert state() == before


def test_no_other_recipe_initialises_a_slot():
    for page in (ROOT / "docs").glob("*.md"):
        assert not re.search(r"--init-token|--initialize\b", page.read_text()), page


def test_the_clients_page_defines_each_variable_that_it_uses():
    page = ROOT / "docs/clients.md"
    text, code = page.read_text(), "".join(blocks(page))
    assigned = re.findall(r"^ *(?:export )?(\w+)=", text, re.M)
    explained = re.findall(r"`(\w+)` (?:set )?to\b", text)
    assert set(re.findall(r"\$\{?([A-Z]\w+)", code)) <= {*assigned, *explained}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"
