"""The closed loop: the observer, and the laws that choose the current to inject.

A sample is whole numbers: each neuron's ADC code, each one's output code from now until the next
sample, a ±1 for each source of noise, and the recorded conductance being played, if any. So the
observer sees the current really applied, after limits, rounding and delay. The laws see the
membrane's voltage, without the electrode's drop if the observer knows of one.

Each law has an `amount`, which is a word of state, so that it can be changed while the loop runs.
"""

import math

from gbar_core.currents import Current
from gbar_core.guard import Guard
from gbar_core.observer import Observer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from gbar_core.arithmetic import Exact, Scalar, Signal, Spec, Swap
    from gbar_core.observer import NeuronObserver

ENGAGE_MS = 100.0  # of activity, over which adaptive control fades in once the estimates settle
RESERVE_MS = 1000.0  # of good fit that it can save up, so as to ride out a change in the cell
ENVELOPE_MV_PER_MS = 20.0  # the reported voltage falls no faster, so no spike hides between rows


def misfit_unit(spec: "Spec") -> float:
    """What a period whose mean error is 1 mV adds to an observer's `misfit`."""
    return spec["gamma"] ** 2 * spec["h"] * spec["stride"]


class Law:
    """A steady current, and the base of the others. `STATE` names a law's other words of state."""

    STATE: "tuple[str, ...]" = ()

    def __init__(self, spec: "Spec", neuron: "NeuronObserver", h: float) -> None:
        self.spec, self.neuron, self.xp = spec, neuron, neuron.xp
        self.amount: Scalar = spec["amount"]
        self.conductance: Scalar = 0.0  # that the last call of `current` injected
        self.set_up(h)

    def set_up(self, h: float) -> None:
        pass

    def exchange(self, swap: "Swap") -> None:
        for name in ("amount",) + self.STATE:
            setattr(self, name, swap(f"{name}.{self.spec['name']}", getattr(self, name)))

    def start(self) -> None:
        """Begin at the voltages just taken."""

    def adapt(self) -> None:
        """Take up new estimates."""

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        """The current for this sample, at the membrane's voltage `v`."""
        return self.amount

    def through(self, g: "Scalar", reversal: "Scalar", v: "Scalar") -> "Scalar":
        self.conductance = g
        return g * (reversal - v)


class Sine(Law):
    STATE = ("sine", "cosine")

    def set_up(self, h: float) -> None:
        angle = math.pi * h / self.spec["period_ms"]
        self.turn, self.sine, self.cosine = 2 * math.sin(angle), 0.0, math.cos(angle)

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        self.sine = self.sine + self.cosine * self.turn  # two shears: rounding cannot make it grow
        self.cosine = self.cosine - self.sine * self.turn
        return self.amount * self.sine


class Steps(Law):
    STATE = ("tick",)

    def set_up(self, h: float) -> None:
        self.period, self.width, start = (
            round(self.spec[k + "_ms"] / h) for k in ("period", "width", "start")
        )
        self.tick: Scalar = float(-start)

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        xp, tick = self.xp, self.tick + 1.0
        on = xp.clip(xp.minimum(tick, self.width + 1.0 - tick), 0.0, 1.0)
        wrapped = xp.maximum(tick - (self.period - 1.0), 0.0)
        self.tick = tick - wrapped * float(self.period)
        return self.amount * on


class Fluctuating(Law):
    """An Ornstein-Uhlenbeck process about the amount. With a reversal potential, a conductance."""

    STATE = ("deviation",)

    def set_up(self, h: float) -> None:
        self.share = 1 - math.exp(-h / self.spec["tau_ms"])
        self.kick = self.spec["sd"] * math.sqrt(self.share * (2 - self.share))
        self.deviation: Scalar = 0.0

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        self.deviation += next(extras) * self.kick - self.deviation * self.share
        level = self.amount + self.deviation
        if "reversal" not in self.spec:
            return level
        return self.through(self.xp.maximum(level, 0.0), self.spec["reversal"], v)


class Probe(Fluctuating):
    """The same process about zero, with the amount as a factor on its spread."""

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        super().current(v, extras)
        return self.amount * self.deviation


class Playback(Law):
    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        g = next(extras) * self.spec["unit"] * self.amount
        return self.through(g, self.spec["reversal"], v)


class Foreign(Law):
    """Classic dynamic clamp, for a current that the model lacks. Without gates it is a shunt."""

    def set_up(self, h: float) -> None:
        self.channel = Current(self.spec["current"], h, self.neuron.sites, self.xp)

    def exchange(self, swap: "Swap") -> None:
        super().exchange(swap)
        self.channel.exchange(lambda name, x: swap(f"{name}.{self.spec['name']}", x))

    def start(self) -> None:
        self.channel.start()

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        channel, last = self.channel, self.xp.last
        channel.advance(ahead=True)
        opening = last(channel.opening) if channel.gates else 1.0
        reversal = last(channel.reversal) if channel.nernst else channel.reversal
        return self.through(self.amount * opening, reversal, v)


class Added(Law):
    """Classic dynamic clamp, for one of the model's currents: the observer has its gates."""

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        return self.through_gates(self.amount, v)

    def through_gates(self, g: "Scalar", v: "Scalar") -> "Scalar":
        k = self.spec["index"]
        return self.through(g * self.neuron.openings[k], self.neuron.reversal_of(k), v)


class Held(Added):
    """Adaptive conductance control: inject the difference between the amount and the estimate.

    After Schmetterling, Burghi and Sepulchre (2022). An amount of zero cancels the current.
    `trusted_ms` gains the time for which the observer fits an active cell, and loses up to twice
    the time for which it does not. The law is engaged while that is positive.
    """

    STATE = ("trusted_ms", "g", "injected")

    def set_up(self, h: float) -> None:
        self.trusted_ms: Scalar = -self.spec["settle_ms"]
        self.g: Scalar = 0.0
        self.injected: Scalar = 0.0

    def adapt(self) -> None:
        xp, neuron, spec = self.xp, self.neuron, self.spec
        unfit = neuron.misfit * (1 / spec["most_misfit"]) / (neuron.count + 1.0)
        credit = xp.clip(4.0 - unfit * 4.0, -2.0, 1.0) * neuron.awake
        gained = credit * neuron.period
        self.trusted_ms = xp.clip(self.trusted_ms + gained, -spec["settle_ms"], RESERVE_MS)
        engaged = xp.clip(self.trusted_ms, 0.0, ENGAGE_MS) * (1 / ENGAGE_MS)
        self.g = engaged * (self.amount - neuron.conductance_of(spec["index"]))

    def current(self, v: "Scalar", extras: "Iterator[Scalar]") -> "Scalar":
        self.injected = self.through_gates(self.g, v)
        return self.injected


LAWS = {
    law.__name__: law
    for law in (Law, Sine, Steps, Fluctuating, Probe, Playback, Foreign, Added, Held)
}


class Loop(Observer):
    """The state `command` is each neuron's next output code, before rounding.

    A row is the observer's; then each neuron's voltage envelope, current, current lost to the
    limit, misfit and count, one quantity after another; then the state of each `Held`.
    """

    feedback = True

    def __init__(self, spec: "Spec", xp: "Exact") -> None:
        super().__init__(spec, xp)
        self.rig = rig = spec["control"]
        self.h = spec["h"]
        self.laws = [LAWS[s["law"]](s, self.neurons[s["neuron"]], self.h) for s in rig["laws"]]
        self.input_names = [prefix + name for name in ("adc", "code") for prefix in self.prefixes]
        self.input_names += [s["extra"] + "." + s["name"] for s in rig["laws"] if "extra" in s]
        self.ramp: Scalar = 0.0
        self.commands: list[Scalar] = [rig["zero_code"] for _ in self.neurons]
        self.envelopes: list[Scalar] = [0.0 for _ in self.neurons]
        self.echoes: list[Scalar] = [0.0 for _ in self.neurons]  # the adaptive part of a command
        self.lost: list[Scalar] = [0.0 for _ in self.neurons]
        self.guards = [Guard(guard, self.h, xp) for guard in rig["guards"]]

    def exchange(self, swap: "Swap") -> None:
        self.commands = [swap(p + "command", x) for p, x in zip(self.prefixes, self.commands)]
        self.envelopes = [swap(p + "envelope", x) for p, x in zip(self.prefixes, self.envelopes)]
        self.lost = [swap(p + "guard.lost", x) for p, x in zip(self.prefixes, self.lost)]
        self.ramp = swap("ramp", self.ramp)
        for i in sorted({law.spec["neuron"] for law in self.laws if isinstance(law, Held)}):
            self.echoes[i] = swap(self.prefixes[i] + "next_echo", self.echoes[i])
            self.neurons[i].echo = swap(self.prefixes[i] + "echo", self.neurons[i].echo)
        for prefix, guard in zip(self.prefixes, self.guards):
            guard.exchange(prefix, swap)
        super().exchange(swap)
        for law in self.laws:
            law.exchange(swap)

    def _physical(self, samples: "Sequence[Signal]") -> "list[Signal]":
        rig, n = self.rig, len(self.neurons)
        v = [adc * rig["mv_per_code"] + rig["mv_at_zero"] for adc in samples[:n]]
        u = [(code - rig["zero_code"]) * rig["u_per_code"] for code in samples[n : 2 * n]]
        return v + u

    def start(self, samples: "Sequence[Signal]") -> None:
        super().start(self._physical(samples))
        self.envelopes = list(self.last[: len(self.neurons)])
        for guard, neuron in zip(self.guards, self.neurons):
            guard.start(neuron.v)
        for law in self.laws:
            law.start()

    def predict(self, samples: "Sequence[Signal]") -> None:
        xp, rig, n = self.xp, self.rig, len(self.neurons)
        super().predict(self._physical(samples))
        v = [neuron.v for neuron in self.neurons]
        extras = iter([xp.last(x) for x in samples[2 * n :]])
        fixed, adaptive, conductance = [0.0] * n, [0.0] * n, [0.0] * n
        for law in self.laws:
            i = law.spec["neuron"]
            part = adaptive if isinstance(law, Held) else fixed
            part[i] += law.current(v[i], extras)
            conductance[i] += law.conductance

        low, high = rig["reach"]
        self.ramp = xp.minimum(self.ramp + self.h / rig["ramp_ms"], 1.0)
        for i in range(n):
            asked = fixed[i] + adaptive[i]
            allowed = xp.clip(asked, low, high)
            u = allowed * self.ramp
            plain = xp.clip(fixed[i], low, high) * self.ramp
            self.lost[i] = asked - allowed
            self.guards[i].watch_limit(self.lost[i], self.ramp)
            if rig["guards"][i]["feedback"]:
                self.guards[i].watch_conductance(conductance[i], v[i])
            # Making up the last rounding keeps the mean current exact, however coarse the codes.
            owed = xp.clip(self.commands[i] - xp.last(samples[n + i]), -0.5, 0.5)
            self.commands[i] = u * (1 / rig["u_per_code"]) + rig["zero_code"] + owed
            self.neurons[i].echo, self.echoes[i] = self.echoes[i], u - plain
            fallen = self.envelopes[i] - ENVELOPE_MV_PER_MS * self.h
            self.envelopes[i] = xp.maximum(self.last[i], fallen)

    def adapt(self) -> None:
        super().adapt()
        for law in self.laws:
            law.adapt()

    def row(self) -> "list[Scalar]":
        row = super().row() + self.envelopes + list(self.last[len(self.neurons) :]) + self.lost
        row += [n.misfit for n in self.neurons] + [n.count for n in self.neurons]
        for law in self.laws:
            if isinstance(law, Held):
                row += [law.g, law.trusted_ms, law.injected]
        return row
