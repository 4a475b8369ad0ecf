"""The observer that a closed loop uses, where the model and the user leave the choice open."""

import dataclasses

from gbar._kernels.design import Design
from gbar._models.model import Model
from gbar._models.settings import Settings


def tracking_design(
    model: Model, settings: Settings | None, rate_hz: float, *, timed: bool, real: bool
) -> Design:
    """While a conductance drifts, RLS shrinks every estimate together. Output error does not."""
    defaults = dict(model.observer) or {"observer": "output-error", "alpha": 0.005}
    if timed:  # at so low a rate each sample would be a period, and would pay for a whole update
        defaults.setdefault("stride", 4)
    return Design(dataclasses.replace(model, observer=defaults), settings, rate_hz)
