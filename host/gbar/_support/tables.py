"""Results as pandas tables. gbar does not need pandas for anything else."""

from collections.abc import Mapping
from typing import Any

from gbar._support.errors import GbarError


def frame(columns: Mapping[str, Any]) -> Any:
    """A `pandas.DataFrame` of these labelled columns."""
    try:
        import pandas
    except ImportError:
        raise GbarError("This needs pandas. Install it with `pip install pandas`.") from None
    return pandas.DataFrame(dict(columns))
