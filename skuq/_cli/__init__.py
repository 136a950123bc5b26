"""The `skuq` command. Nothing slow is imported until a subcommand runs, so that `--help` answers at once."""

import sys
from importlib.util import find_spec


def main() -> None:
    """Run the command with the process's arguments."""
    if find_spec("click") is None:
        sys.exit("Error: the skuq command needs skuq's 'cli' extra. In a clone of skuq, run: pip install \".[cli]\"")
    from skuq._cli._commands import skuq

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show must not stop a study
            stream.reconfigure(errors="backslashreplace")
    skuq(prog_name="skuq")
