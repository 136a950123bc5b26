"""The commands and study files of the README and the manual work as they are written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", ["docs/guides/command.md", "docs/from-dakota.md"])
def test_study_files_are_valid(skuq, page):
    (study,) = fenced(page, "toml")
    Path("study.toml").write_text(study)
    assert len(skuq("design study.toml -n 2").stdout.splitlines()) == 3


def test_the_tutorial_shows_the_examples_own_files():
    shown = fenced("docs/getting-started.md", "(?:toml|text)")
    assert shown[:2] == [(ROOT / "examples/bracket" / name).read_text() for name in ("deck.in", "study.toml")]


@pytest.mark.slow
def test_the_readmes_routes(skuq):
    shutil.copytree(ROOT / "examples/bracket", "examples/bracket", ignore=shutil.ignore_patterns("*.sqlite*"))
    table, solver = re.findall(r"^\.venv/bin/skuq (.*)", "".join(fenced("README.md", "sh")), re.MULTILINE)
    assert "load explains 7" in skuq("", *shlex.split(table)).stdout
    skuq("", *shlex.split(solver))
    # The Gumbel tail of the load, averaged over the two sizes, is 7.31e-4.
    assert re.search(r"above 250 MPa is 0\.0007[0-6]", Path("report.html").read_text("utf8"))
