"""Brings a standalone rig of version 1 up to today's gbar_core, if it runs under ulab.

A compiled kernel is a module of its own, and needs nothing. Under ulab the step is built from the
stored spec, and its state has gained words since.
"""

from gbar_core.blocks import read_state
from gbar_core.header import HEADER_WORDS
from gbar_device import kernels

_NEVER = 1e30


def interpreted(stored: dict) -> kernels.Interpreted:
    """The kernel, in its initial state. The rig's configuration is changed to suit it."""
    spec, config = stored["kernel"]["spec"], stored["rig"]
    (neuron,), control = spec["neurons"], spec["control"]
    neuron.update(site=0, electrode=None, pool=None, compartments=[])
    for current in neuron["currents"] + [x["current"] for x in control["laws"] if "current" in x]:
        current["site"] = 0
    for law in control["laws"]:
        law["most_misfit"] = _NEVER
    limit = control["limit"]
    control["reach"] = -limit, limit
    control["guards"] = [{"limit": limit, "slack": limit, "feedback": False}]

    kernel = kernels.Interpreted(spec)
    step, largest = kernel.source.step, config["watched"][0][1]
    offsets = {name: 4 * k for k, (name, _) in enumerate(read_state(step), HEADER_WORDS)}
    watched = [name for name in offsets if name == "command" or name.startswith("theta.")]
    config["watched"] = [(offsets[name], largest) for name in watched]
    config["commands"], config["row_bytes"] = [(offsets["command"], 1)], 4 * len(step.row())
    return kernel
