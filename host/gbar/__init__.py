"""Estimate a neuron's conductances live, on a microcontroller.

>>> import gbar
>>> recording = gbar.simulate("hh")
>>> gbar.estimate(recording, "hh").estimates  # on this computer
>>> gbar.check(recording, "hh", board="virtual").passed  # on a board, against float64

`__all__` is the whole public API. Modules that start with an underscore may change.
"""

from typing import TYPE_CHECKING, Any

from gbar_core import __version__ as __version__

if TYPE_CHECKING:
    from gbar._public import *  # noqa: F403
else:  # pytest imports this package for every test run on the machine, so it must cost nothing

    def __getattr__(name: str) -> Any:
        if not name.startswith("_") or name == "__all__":
            import gbar._public as public

            globals().update({x: getattr(public, x) for x in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'gbar' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *(x for x in globals() if x.startswith("__"))})
