"""Progress bars for long work. The command line turns them on; the library is quiet."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

_shown = contextvars.ContextVar("progress_shown", default=False)


@contextlib.contextmanager
def show_progress() -> Iterator[None]:
    """Within this block, work that takes over a second draws a bar on standard error."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


@contextlib.contextmanager
def progress(
    label: str, total: int | None, unit: str = "samples"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the amount of work just done."""
    pause_s = 0.1 if sys.stderr.isatty() else 5.0  # a log keeps every redraw
    with tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=total is None or total >= 1000,
        disable=not _shown.get(),
        delay=max(1.0, pause_s),
        mininterval=pause_s,
        leave=False,
    ) as bar:
        yield bar.update
