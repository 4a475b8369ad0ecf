"""One pass over a recording, for its extremes and for signs that something is wrong."""

from collections.abc import Iterator

import numpy as np

from gbar._recordings.recording import SPIKE_MV, Floats, Recording, count_spikes

_SAMPLES_PER_SPIKE = 6
_LONGEST_SPIKE_MS = 9.0
_LARGEST_ARTEFACT_MV = 40.0  # a smaller square step may be an unbalanced bridge


class Survey:
    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.v_min = self.u_min = np.inf
        self.v_max = self.u_max = -np.inf
        self.spikes = clamped_steps = 0
        total, above = 0.0, 0
        flats: list[float] = []
        last = np.empty((0, recording.neurons))
        for _, v, u, new_sweep in recording.blocks():
            self.v_min, self.v_max = min(self.v_min, v.min()), max(self.v_max, v.max())
            self.u_min, self.u_max = min(self.u_min, u.min()), max(self.u_max, u.max())
            self.spikes += count_spikes(v if new_sweep else np.vstack([last, v]))
            total, above, last = total + v.sum(), above + int((v > SPIKE_MV).sum()), v[-1:]
            for one_v, one_u in zip(v.T, u.T, strict=True):
                clamped_steps += _is_clamped_step(one_v, one_u, recording.rate_hz)
                flats += _flat_extremes(one_v)
        self.v_mean = total / (recording.samples * recording.neurons)
        self.spike_samples = above / max(self.spikes, 1)
        firing = 0 < self.spike_samples * 1000 / recording.rate_hz < _LONGEST_SPIKE_MS
        self.voltage_clamped = bool(clamped_steps) and not firing  # a step can cross SPIKE_MV too
        self.clipped_at = [x for x in (self.v_min, self.v_max) if x in flats]

    def doubts(self) -> Iterator[str]:
        rate_hz, unit = self.recording.rate_hz, self.recording.u_unit
        v_span = f"v spans {self.v_min:.4g} to {self.v_max:.4g} mV"
        v_size, u_size = max(-self.v_min, self.v_max), max(-self.u_min, self.u_max)
        if v_size < 2:
            yield f"{v_span}, which looks like volts. If so, give --v-unit V."
        elif v_size > 300 or not -130 < self.v_mean < 0:
            yield f"{v_span}, unlike a membrane potential. Check --v-unit and --v-channel."
        elif self.spikes and (self.spike_samples < _SAMPLES_PER_SPIKE or rate_hz < 5000):
            yield (
                f"At {rate_hz:g} Hz a spike lasts {self.spike_samples:.1f} samples. That sample "
                "rate is too low for the fast currents to be estimated well: record at 20 kHz or "
                "more."
            )
        for level in self.clipped_at:
            yield f"v is clipped at {level:.4g} mV. Lower the amplifier's gain and record again."
        low, high = (2.0, 1e5) if unit == "pA" else (2e-3, 1e4)
        if 0 < u_size < low or u_size > high:
            guess = " It looks like nA." if unit == "pA" and 2e-3 < u_size < low else ""
            yield f"u reaches {u_size:.3g} {unit}, which is unlikely.{guess} Check --u-unit."


def doubts(recording: Recording) -> list[str]:
    """What `gbar inspect` warns of in these samples."""
    return list(Survey(recording).doubts())


def _flat_extremes(v: Floats) -> list[float]:
    """The extremes that v runs into at speed and then stays at."""
    flat = (v[1:-2] == v[2:-1]) & (v[2:-1] == v[3:])
    approach = np.abs(v[1:-2] - v[:-3]) > 1.5
    return [x for x in (v.min(), v.max()) if np.any(flat & approach & (v[3:] == x))]


def _is_clamped_step(v: Floats, u: Floats, rate_hz: float) -> bool:
    """Whether v's sharpest move is a step to a level that holds: large, or made by a surge of u."""
    edge, hold = max(2, round(0.0005 * rate_hz)), max(8, round(0.01 * rate_hz))
    if len(v) < 4 * hold:
        return False
    k = hold + int(np.abs(v[hold + edge : edge - 2 * hold] - v[hold : -2 * hold]).argmax())
    before, after = slice(k - hold, k - edge), slice(k + 2 * edge, k + hold)
    step = abs(v[after].mean() - v[before].mean())
    square = step > 3 and max(v[before].std(), v[after].std()) < 0.03 * step
    surge = np.abs(u[k - edge : k + 2 * edge] - u[before].mean()).max()
    surged = surge > 2 * abs(u[k + hold - 1] - u[before].mean()) + 6 * u[before].std()
    return bool(square and (surged or step > _LARGEST_ARTEFACT_MV))
