import json
from pathlib import Path

import pytest

STUDY = """\
[inputs]
a = { family = "normal", mean = 10, std = 1, unit = "mm" }
b = { family = "uniform", low = 0, high = 6 }
g = 2

[model]
command = ["awk", "-f", "solver.awk", "deck.in"]
templates = ["deck.in", "solver.awk"]
read = "stdout.txt"
"""


class Command:
    """Runs the command in this process, and insists that it ends as expected, with no traceback."""

    def __init__(self):
        self.runner = pytest.importorskip("click.testing").CliRunner()

    def __call__(self, line, *arguments, code=0):
        from skuq._cli._commands import skuq

        result = self.runner.invoke(skuq, [*line.split(), *arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    def json(self, line, *arguments):
        return json.loads(self(f"{line} --json --method chaos --confidence 0.9", *arguments).stdout)


@pytest.fixture
def skuq(tmp_path, monkeypatch):
    """The command, in a folder with a study of y = a + 2 b, whose mean is 16 and whose variance is 1 + 12."""
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    Path("deck.in").write_text("{a} {b} {g}\n")
    Path("solver.awk").write_text('{ printf "y = %.17g\\n", $1 + $3 * $2 }\n')
    return Command()
