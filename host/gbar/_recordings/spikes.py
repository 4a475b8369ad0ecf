"""Spikes, found by their shape: a fast rise to a peak that stands well above both its feet.

A fixed level would miss the small spikes of a cell near block, and would count the ripple of a
model that is stuck at that level.
"""

import numpy as np
from numpy.typing import NDArray

from gbar._recordings.recording import Floats

Indices = NDArray[np.intp]

_HEIGHT_MV = 20.0  # above the lowest point within _FOOT_MS, on either side
_FOOT_MS = 15.0
# A smaller one must be steeper, and start from below threshold.
_SMALL_HEIGHT_MV, _SMALL_RISE_MV_PER_MS, _SMALL_FOOT_MV = 12.0, 20.0, -35.0
_RISE_MV_PER_MS = 8.0  # at its steepest, over _RISE_MS
_RISE_MS = 0.25
_UPSTROKE_MS = 3.0
_LOWEST_PEAK_MV = -40.0
_REFRACTORY_MS = 1.5


def find_spikes(v: Floats, rate_hz: float) -> Indices:
    """The sample at each spike's peak, in one sweep of one neuron's voltage."""
    from scipy.signal import find_peaks

    def samples(ms: float) -> int:
        return max(1, round(ms * rate_hz / 1000))

    peaks, shapes = find_peaks(
        v,
        height=_LOWEST_PEAK_MV,
        distance=samples(_REFRACTORY_MS),
        prominence=_SMALL_HEIGHT_MV,
        wlen=2 * samples(_FOOT_MS) + 1,
    )
    lag = samples(_RISE_MS)
    upstrokes = v[np.maximum(peaks[:, None] + np.arange(-samples(_UPSTROKE_MS) - lag, 1), 0)]
    steepest = (upstrokes[:, lag:] - upstrokes[:, :-lag]).max(axis=1, initial=0)
    steepest /= min(lag * 1000 / rate_hz, 1.0)
    tall = (shapes["prominences"] >= _HEIGHT_MV) & (steepest >= _RISE_MV_PER_MS)
    sharp = (v[shapes["left_bases"]] <= _SMALL_FOOT_MV) & (steepest >= _SMALL_RISE_MV_PER_MS)
    return peaks[tall | sharp]
