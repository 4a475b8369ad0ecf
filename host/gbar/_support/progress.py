"""Progress bars for long work, for a person at a terminal. Logs and programs get none."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

from gbar._support.audience import on_command_line


@contextlib.contextmanager
def progress(
    label: str, total: int | None, unit: str = "samples"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the amount of work just done. A bar appears after a second."""
    with tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=total is None or total >= 1000,
        disable=not (on_command_line() and sys.stderr.isatty()),
        delay=1.0,
        leave=False,
    ) as bar:
        yield bar.update
