"""The libraries that only some formats need."""

import importlib
import warnings
from pathlib import Path
from typing import Any

from gbar._support.errors import RecordingError


def library(module: str, extra: str, path: Path) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return importlib.import_module(module)
    except ImportError:
        raise RecordingError(
            f"Reading {path.name} needs {module.partition('.')[0]}. Install it with "
            f'`pip install "gbar[{extra}]"`.'
        ) from None
