"""Whether the caller is the command line or a Python program."""

import contextlib
import contextvars
from collections.abc import Iterator

_typed = contextvars.ContextVar("on_command_line", default=False)


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    """Within this block messages name flags, and long work shows its progress."""
    token = _typed.set(True)
    try:
        yield
    finally:
        _typed.reset(token)


def on_command_line() -> bool:
    return _typed.get()
