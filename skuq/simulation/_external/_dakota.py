"""The files through which Dakota talks to a driver. See "Interfaces" in Dakota's User's Manual."""

import re
from collections.abc import Mapping, Sequence

from skuq._utils._labels import Label
from skuq.simulation._external._text import QUOTED_LINE, QUOTED_WORD, to_number

PARAMETERS_FILE = "params.in"
RESULTS_FILE = "results.out"

# The bits of the active set vector.
_VALUE = 1
_GRADIENT = 2

# The APREPRO form's tags for the standard form's.
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_HESSIAN = re.compile(r"\[\[.*?\]\]", re.DOTALL)
_BRACKETED = re.compile(r"\[([^\[\]]*)\]")


def write_parameters(
    point: Mapping[str, Label], responses: Sequence[str], number: int, *, gradient: bool, aprepro: bool
) -> str:
    """Return the parameters file of the run with the given number. Drivers rely on its exact spacing."""

    def line(value: object, tag: str) -> str:
        if aprepro:
            return f"{'':20}{{ {tag:<15} = {value:>22} }}\n"
        return f"{value:>43} {tag}\n"

    def count(value: int, tag: str) -> str:
        return line(value, _APREPRO_TAGS[tag] if aprepro else tag)

    request = _GRADIENT if gradient else _VALUE
    lines = [count(len(point), "variables")]
    lines += [line(_as_text(value, aprepro), name) for name, value in point.items()]
    lines.append(count(len(responses), "functions"))
    lines += [line(request, f"ASV_{position}:{name}") for position, name in enumerate(responses, 1)]
    real = [(position, name) for position, name in enumerate(point, 1) if isinstance(point[name], float)]
    lines.append(count(len(real), "derivative_variables"))
    lines += [line(position, f"DVV_{i}:{name}") for i, (position, name) in enumerate(real, 1)]
    lines += [count(0, "analysis_components"), count(number, "eval_id"), count(0, "metadata")]
    return "".join(lines)


def _as_text(value: Label, aprepro: bool) -> str:
    if isinstance(value, str):
        return f'"{value}"' if aprepro else value
    return f"{value:.16e}" if isinstance(value, float) else f"{value:d}"  # Dakota's own .15e loses a digit


def parse_values(text: str) -> tuple[list[float], list[str]]:
    """Return the values of a results file, and the labels that follow any of them."""
    words = _sections(text)[0].split()
    values: list[float] = []
    labels: list[str] = []
    follows_value = False
    for word in words:
        number = to_number(word)
        if number is not None:
            values.append(number)
        elif follows_value and (word[0].isalpha() or word[0] == "_"):
            labels.append(word)
        else:
            raise ValueError(f"has {word[:QUOTED_WORD]!r} in place of a number")
        follows_value = number is not None
    if not values:
        raise ValueError("holds no value")
    return values, labels


def parse_gradients(text: str, n_inputs: int) -> list[list[float]]:
    """Return the gradients of a results file, one for each response."""
    gradients = []
    for bracketed in _sections(text)[1]:
        numbers = [to_number(word) for word in bracketed.split()]
        slopes = [number for number in numbers if number is not None]
        if not len(slopes) == len(numbers) == n_inputs:
            raise ValueError(f"has the gradient [{bracketed[:QUOTED_LINE]}], which is not {n_inputs} numbers")
        gradients.append(slopes)
    if not gradients:
        raise ValueError("holds no gradient")
    return gradients


def _sections(text: str) -> tuple[str, list[str]]:
    """Split a results file into its values and its gradients. Some drivers write both, whatever was asked."""
    text = text.strip()
    if not text:
        raise ValueError("is empty")
    if text[:4].lower() == "fail":
        raise ValueError(f"reports a failure: {text.splitlines()[0][:QUOTED_LINE]}")
    values, bracket, rest = _HESSIAN.sub(" ", text).partition("[")
    derivatives = bracket + rest
    if stray := _BRACKETED.sub(" ", derivatives).split():
        raise ValueError(f"has {stray[0][:QUOTED_WORD]!r} among its gradients")
    return values, _BRACKETED.findall(derivatives)
