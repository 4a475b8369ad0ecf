"""Templates and literals of C."""

import textwrap
from collections.abc import Iterable
from importlib import resources
from string import Template

import numpy as np


def fill(template: str, **values: object) -> str:
    text = (resources.files(__package__) / template).read_text(encoding="utf-8")
    return Template(text).substitute(values)


def literal(word: np.generic | float) -> str:
    if isinstance(word, float | np.floating):
        return f"{np.float32(word)!s}f"
    return "INT32_MIN" if word == -(2**31) else str(word)


def literals(words: Iterable[np.generic | float], indent: str = "    ") -> str:
    text = ", ".join(map(literal, words))
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
