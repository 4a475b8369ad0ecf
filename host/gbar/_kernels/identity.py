"""Whether a saved state or a firmware, which outlive their design, was made for this one."""

from collections.abc import Mapping
from typing import Any

from gbar._kernels.design import Design
from gbar._kernels.format_purpose import first_difference, purpose, traits


def identity(design: Design) -> dict[str, Any]:
    """Plain data that holds nothing of how a kernel is printed, so later versions can read it."""
    return {"model": design.model.name, **purpose(design), "traits": traits(design.model)}


def mismatch(made_for: Mapping[str, Any], design: Design) -> str | None:
    """What an identity stands for, to follow "was made for", unless it is this design."""
    own, known = identity(design), made_for["traits"]
    trait = first_difference("", known, design) or min(own["traits"].keys() - known, default=None)
    if trait:
        return (
            f"another model, {made_for['model']}, which differs from this one, {own['model']}, in "
            + trait.replace("gate_", "gate ")
        )
    differing = (key for key in purpose(design) if made_for.get(key, own[key]) != own[key])
    return next((f"{key} = {made_for[key]}, not {own[key]}" for key in differing), None)
