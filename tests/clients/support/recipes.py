"""The code blocks of the docs, which the tests run so that they stay true."""

import re

from .header import ROOT


def recipe(heading, page="clients.md"):
    """The first fenced block under a heading."""
    section = (ROOT / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.search(r"^```\w+\n(.*?)^```", section, re.M | re.S)[1]
