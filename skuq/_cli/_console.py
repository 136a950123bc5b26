"""Talking to the user. Only findings go to standard output, so that it can be piped."""

import re

import click


def printable(text: str) -> str:
    """Keep control characters in a user's names from reaching the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)


def say(text: str) -> None:
    """Tell of progress."""
    click.echo(printable(text), err=True)
