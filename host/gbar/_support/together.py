"""Two pieces of work at once, for those that spend their time in compiled code."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")


def together(first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
    """Both results. The second has a daemon thread, so that Ctrl-C need not wait for it."""
    future: Future[B] = Future()

    def work() -> None:
        try:
            future.set_result(second())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return first(), future.result()
