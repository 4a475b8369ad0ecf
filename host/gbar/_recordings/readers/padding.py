"""A sweep that was stopped early is often stored at full length, padded with zeros or NaN."""

import numpy as np

from gbar._recordings.readers.source import Series

_FIRST_LOOK = 256
_LONGEST_LOOK = 1 << 18
_JUMP_MV = 1.0  # a voltage that comes to zero gently, as in the convention of 1952, is real


def unpadded(series: Series, to_mv: float | None = None) -> int:
    """The samples before the padding. Zeros can be padding only in a voltage, given `to_mv`."""
    end, size = series.length, _FIRST_LOOK
    while end:
        x = series.read(start := max(end - size, 0), end)
        blank = np.isnan(x) | ((x == series.blank) & (to_mv is not None))
        if not blank.all():
            last = int(np.flatnonzero(~blank)[-1])
            end = start + last + 1
            jumped = abs((x[last] - series.blank) * (to_mv or 0)) > _JUMP_MV
            if to_mv is None or (jumped and series.length - end > 1):
                return end
            return unpadded(series)
        end, size = start, min(4 * size, _LONGEST_LOOK)
    return 0
