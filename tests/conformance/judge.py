"""Fails unless the docs explain each finding of a pkcs11-check run.

Usage: judge.py RESULTS.json PAGE.md
"""

import json
import re
import sys
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

HEADINGS = {"failed": "Failures", "xfailed": "Expected failures"}
NEVER_EXCUSED = ["error", "crashed", "timeout", "crash_limited", "child_crash", "incomplete"]


@dataclass
class Excuse:
    patterns: list[str]
    cases_left: int

    def take(self, test: str) -> bool:
        fits = self.cases_left > 0 and any(fnmatchcase(test, f"test_{p}") for p in self.patterns)
        self.cases_left -= fits
        return fits


def excuses_under(heading: str, page: str) -> list[Excuse]:
    section = page.split(f"\n### {heading}\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| (`.*?`) \| (\d+) \|", section, re.M)
    return [Excuse(re.findall(r"`(.*?)`", tests), int(cases)) for tests, cases in rows]


def main(results_file: str, page_file: str) -> int:
    results, page = json.loads(Path(results_file).read_text()), Path(page_file).read_text()
    summary = results["summary"]
    excuses = {outcome: excuses_under(heading, page) for outcome, heading in HEADINGS.items()}
    problems = [f"{kind}: {summary[kind]}" for kind in NEVER_EXCUSED if summary[kind]]
    if not summary["passed"]:
        problems.append("no test passed")

    for test in (test for unit in results["units"] for test in unit.get("tests", [])):
        outcome, name = test["outcome"], test["nodeid"].split("testcases/")[-1]
        function = name.split("[")[0].split("::")[-1]
        if outcome in excuses and not any(excuse.take(function) for excuse in excuses[outcome]):
            problems.append(f"{outcome}: {name}\n    {test.get('wasxfail') or test['longrepr']}")

    print(", ".join(f"{summary[kind]} {kind}" for kind in ["passed", *HEADINGS, "skipped"]))
    print("\n".join(problems) or f"Each finding is explained in {Path(page_file).name}.")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
