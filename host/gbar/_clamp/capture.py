"""What a live loop sends when it is polled: its counters, its rows and its full-rate trace."""

import numpy as np
from numpy.typing import NDArray

from gbar_core.rig_words import CODE_SHIFT, FIELDS

Integers = NDArray[np.int64]

_BLOCK_BYTES = 4 * len(FIELDS)
_WORTH_A_POLL = 512  # words of the trace


def split(reply: bytes) -> tuple[dict[str, int], bytes, bytes]:
    """The counters by name, the rows and the trace in a reply to RIG_POLL."""
    status = dict(zip(FIELDS, np.frombuffer(reply, "<i4", len(FIELDS)).tolist(), strict=True))
    end_of_rows = len(reply) - 4 * status["trace_sent"]
    return status, reply[_BLOCK_BYTES:end_of_rows], reply[end_of_rows:]


def backlog(status: dict[str, int]) -> bool:
    """Whether the board should be polled again at once, because a ring may be filling."""
    wrapped = status["head"] < status["tail"] or status["trace_head"] < status["trace_tail"]
    return wrapped or status["trace_sent"] >= _WORTH_A_POLL


def arrays(trace: bytes | bytearray) -> tuple[Integers, Integers, Integers]:
    """Each sample's number, its raw reading, and the output code in force from then on.

    The numbers count periods since the start, so a gap is a jump in them.
    """
    words = np.frombuffer(bytes(trace), "<i4").astype(np.int64)
    taken = words >= 0
    numbers = np.cumsum(np.where(taken, 1, -words)) - 1
    code, reading = np.divmod(words[taken], 1 << CODE_SHIFT)
    return numbers[taken], reading, code
