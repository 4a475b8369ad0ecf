"""Notices a loop that rings or is stuck at its limit. Whatever runs the loop tests two words.

Ringing is counted in strokes: reversals of the current that the injected conductance draws from
the voltage's own movement. A stimulus makes none, noise is too small to, and a spike makes two
however tall it is. An unstable loop makes one every few samples.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gbar_core.arithmetic import Exact, Scalar, Spec, Swap

MOST_STROKES = 8  # beyond those that are forgiven
STROKES_PER_MS = 0.7  # are forgiven, as a cell that fires at 350 Hz would make
STROKES_PER_SAMPLE = 0.25  # but no more than this: a sample of delay rings with a third
SHARPNESS = 64.0  # 1 over the share of the slack or the limit in which a count goes from 0 to 1


class Guard:
    """`ringing` counts strokes, and `saturation` samples beyond the limit less those within it."""

    STATE = ("before", "taken_up", "side", "ringing", "saturation")

    def __init__(self, spec: "Spec", h: float, xp: "Exact") -> None:
        self.xp, self.limit, self.slack = xp, spec["limit"], spec["slack"]
        self.forgiven = min(STROKES_PER_MS * h, STROKES_PER_SAMPLE)
        self.before: Scalar = 0.0  # the voltage at the last sample
        self.taken_up: Scalar = 0.0  # of the slack, within which a reversal does not count
        self.side: Scalar = 0.5  # 1 after a rise, and 0 after a fall
        self.ringing: Scalar = 0.0
        self.saturation: Scalar = 0.0

    def exchange(self, prefix: str, swap: "Swap") -> None:
        for name in self.STATE:
            setattr(self, name, swap(prefix + "guard." + name, getattr(self, name)))

    def start(self, v: "Scalar") -> None:
        self.before = v

    def watch_conductance(self, g: "Scalar", v: "Scalar") -> None:
        xp, slack = self.xp, self.slack
        rise = v - self.before
        pull = self.taken_up + g * rise
        self.taken_up = xp.clip(pull, -slack, slack)
        beyond = pull - self.taken_up
        turn = beyond * (SHARPNESS / slack)
        side = xp.clip(self.side + turn, 0.0, 1.0)
        self.ringing = xp.maximum(self.ringing + abs(side - self.side) - self.forgiven, 0.0)
        self.side, self.before = side, v

    def watch_limit(self, lost: "Scalar", ramp: "Scalar") -> None:
        """`lost` is what the limit took from the current. It counts for less during the ramp."""
        excess = abs(lost)
        over = self.xp.minimum(excess * (SHARPNESS / self.limit), ramp)
        self.saturation = self.xp.maximum(self.saturation + over * 2.0 - 1.0, 0.0)
