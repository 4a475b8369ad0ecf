"""One line on the terminal that follows a running clamp, and the changes typed or scheduled."""

import collections
import math
import queue
import shutil
import sys
import threading
import time
from collections.abc import Sequence
from typing import Self

from gbar._clamp.live import Live
from gbar._cli.observer_options import assigned_values
from gbar._support.errors import BoardError, GbarError

_BARS = "▁▂▃▄▅▆▇█"
_LOW_MV, _HIGH_MV = -90.0, 50.0


class LiveView:
    """A monitor for `clamp`. `schedule` holds (time in ms, NAME=VALUE).

    A scheduled change that is refused in mid-run, or not made by `end_ms`, is kept in `refusals`.
    """

    def __init__(
        self,
        schedule: Sequence[tuple[float, str]] = (),
        estimating: bool = True,
        end_ms: float = math.inf,
    ) -> None:
        self.schedule = collections.deque(sorted(schedule))
        self.estimating, self.end_ms = estimating, end_ms
        self.refusals: list[str] = []
        self.engaged: dict[str, bool] = {}
        self.on_terminal = sys.stderr.isatty()
        self.peaks: collections.deque[str] = collections.deque(maxlen=24)
        self.typed: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.drawn_s = time.monotonic()
        if estimating and self.on_terminal and sys.stdin.isatty():
            print("Type NAME=VALUE and Enter to change a control. Ctrl-C stops.", file=sys.stderr)
            threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as keys:  # holds no lock
            for line in keys:
                self.typed.put(line.decode(errors="replace").strip())

    def __call__(self, live: Live) -> None:
        if not live.time_ms:  # nothing has been injected yet, so a mistake costs nothing
            amounts = live._amounts
            for _, change in self.schedule:
                for name, value in assigned_values([change]).items():
                    amounts = live._plan.changed(amounts, name, value, {})
        while self.schedule and self.schedule[0][0] <= live.time_ms:
            due_ms, change = self.schedule.popleft()
            if live.time_ms < self.end_ms:
                self.refusals += self._change(live, change)
            else:
                self.refusals.append(f"{change} at {due_ms:g} ms came too late. Make it earlier.")
        while not self.typed.empty():
            self._change(live, self.typed.get())
        self._follow_holds(live)
        if self.on_terminal:
            self._draw(live)

    def _change(self, live: Live, text: str) -> list[str]:
        try:
            for name, value in assigned_values([text] if text else []).items():
                live.set(name, value)
        except BoardError:
            raise
        except GbarError as error:  # a slip of the finger must not end an experiment
            self._warn(str(error))
            return [f"The change at {live.time_ms:.0f} ms was refused: {error}"]
        return []

    def _follow_holds(self, live: Live) -> None:
        for name, share in live.engaged.items():
            when = f"at {live.time_ms / 1000:.1f} s, with a misfit of {live.misfit_mv:.2g} mV"
            if share == 0 and self.engaged.get(name):
                self._warn(f"The hold on {name} has faded out {when}.")
                self.engaged[name] = False
            elif share == 1:
                if not self.engaged.get(name, True):
                    self._warn(f"The hold on {name} is back {when}.")
                self.engaged[name] = True

    def _warn(self, text: str) -> None:
        print("\n" * self.on_terminal + f"gbar: warning: {text}", file=sys.stderr)

    def _draw(self, live: Live) -> None:
        if len(live.v):
            height = (live.v[:, 0].max() - _LOW_MV) / (_HIGH_MV - _LOW_MV)
            self.peaks.append(_BARS[int(min(max(height, 0), 0.99) * len(_BARS))])
        if time.monotonic() - self.drawn_s > 0.1:
            self.drawn_s = time.monotonic()
            waiting = [f"[{name} not held]" for name, x in live.engaged.items() if x < 1]
            shown = {"misfit": live.misfit_mv} | live.estimates if self.estimating else {}
            values = "  ".join([*waiting, *(f"{name} {x:.3g}" for name, x in shown.items())])
            line = f"{live.time_ms / 1000:7.2f} s  {''.join(self.peaks):24}  {values}"
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{line[:width]:{width}}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self.on_terminal:
            print(file=sys.stderr)
