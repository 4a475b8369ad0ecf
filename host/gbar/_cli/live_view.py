"""One line on the terminal that follows a running clamp, and the changes typed or scheduled."""

import collections
import queue
import shutil
import sys
import threading
import time

from gbar._clamp.live import Live
from gbar._cli.observer_options import assigned_values
from gbar._support.errors import GbarError

_BARS = "▁▂▃▄▅▆▇█"
_LOW_MV, _HIGH_MV = -90.0, 50.0


class LiveView:
    """A monitor for `clamp`. `schedule` holds (time in ms, NAME=VALUE)."""

    def __init__(self, schedule: list[tuple[float, str]]) -> None:
        self.schedule = collections.deque(sorted(schedule))
        self.on_terminal = sys.stderr.isatty()
        self.peaks: collections.deque[str] = collections.deque(maxlen=24)
        self.typed: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.drawn_s = time.monotonic()
        if self.on_terminal and sys.stdin.isatty():
            print("Type NAME=VALUE and Enter to change a control. Ctrl-C stops.", file=sys.stderr)
            threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as keys:  # holds no lock
            for line in keys:
                self.typed.put(line.decode(errors="replace").strip())

    def __call__(self, live: Live) -> None:
        if not live.time_ms:  # nothing has been injected yet, so a mistake costs nothing
            for _, change in self.schedule:
                for item in assigned_values([change]).items():
                    live._plan.amounts(*item)
        while self.schedule and self.schedule[0][0] <= live.time_ms:
            self.typed.put(self.schedule.popleft()[1])
        while not self.typed.empty():
            try:
                for name, value in assigned_values(list(filter(None, [self.typed.get()]))).items():
                    live.set(name, value)
            except GbarError as error:  # a slip of the finger must not end an experiment
                print(f"\ngbar: warning: {error}", file=sys.stderr)
        if len(live.v):
            height = (live.v[:, 0].max() - _LOW_MV) / (_HIGH_MV - _LOW_MV)
            self.peaks.append(_BARS[int(min(max(height, 0), 0.99) * len(_BARS))])
        if time.monotonic() - self.drawn_s > (0.1 if self.on_terminal else 5):
            self.drawn_s = time.monotonic()
            values = "  ".join(f"{name} {x:.3g}" for name, x in live.estimates.items())
            line = f"{live.time_ms / 1000:7.2f} s  {''.join(self.peaks):24}  {values}"
            width = shutil.get_terminal_size().columns - 1
            text = f"\r{line[:width]:{width}}" if self.on_terminal else line + "\n"
            print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.on_terminal:
            print(file=sys.stderr)
