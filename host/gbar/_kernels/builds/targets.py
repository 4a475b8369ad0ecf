"""Moved to `chips`."""

from gbar._kernels.chips import TARGETS, target_for

__all__ = ["TARGETS", "target_for"]
