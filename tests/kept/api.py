"""List the public interface of a release: python tests/kept/api.py

Users' code must run under every later release, and the list stands for it. Like the other kept files it is written
once, when the version is released. It maps each dotted name to its arguments, or to None if it is not called.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import skuq

# Special methods that are skuq's to offer. Python or scikit-learn see to the others.
OPERATORS = re.compile(r"__(call|len|iter|getitem|contains|neg|le|ge|r?(add|sub|mul|truediv))__")
# scikit-learn writes these methods into each subclass, in a way that depends on its version.
GENERATED = re.compile(r"set_\w+_request")


def interface():
    """Return every name in a public package's `__all__`, and every public member of the classes among them."""
    packages = [f"skuq.{found.name}" for found in pkgutil.iter_modules(skuq.__path__) if found.name[0] != "_"]
    listed = {}
    for package in map(importlib.import_module, ["skuq", *packages]):
        for name in package.__all__:
            value = getattr(package, name)
            path = f"{package.__name__}.{name}"
            listed[path] = arguments(value)
            is_listed_at_the_top = package is not skuq and getattr(skuq, name, None) is value
            if inspect.isclass(value) and not is_listed_at_the_top:
                for member in members(value):
                    is_operator = OPERATORS.fullmatch(member)  # whose arguments nobody names
                    listed[f"{path}.{member}"] = None if is_operator else arguments(getattr(value, member, None))
    return dict(sorted(listed.items()))


def members(cls):
    """Return the names of a class's public methods, properties, fields and documented attributes."""
    names = set(documented_attributes(cls))
    if dataclasses.is_dataclass(cls):
        names.update(field.name for field in dataclasses.fields(cls))
    for base in cls.__mro__:
        if base.__module__.startswith("skuq"):
            names.update(vars(base))
    return {name for name in names if OPERATORS.fullmatch(name) or not (name[0] == "_" or GENERATED.fullmatch(name))}


def documented_attributes(cls):
    """Return the names in the section "Attributes" of a class's docstring."""
    section = re.search(r"^Attributes\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.getdoc(cls) or "", re.M | re.S)
    headings = re.findall(r"^(\w+(?:, \w+)*)(?: :|$)", section[1], re.M) if section else []
    return [name for heading in headings for name in heading.split(", ")]


def arguments(value):
    """Return a signature without its annotations, as in ["X", "*", "degree=2"]; None for what skuq does not call."""
    if not callable(value) or not getattr(value, "__module__", "").startswith("skuq"):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # a warning or an error with Python's own constructor
        return None
    words = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        if parameter.name != "self":
            words.append(str(parameter.replace(annotation=parameter.empty)))
    return words


if __name__ == "__main__":
    path = Path(__file__).with_name(f"api-{skuq.__version__}.json")
    if not path.exists():
        lines = [f"{json.dumps(name)}: {json.dumps(words)}" for name, words in interface().items()]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
