"""NeuroML's channels, as gbar's gates."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from gbar._models import formulas, trees
from gbar._models.checks import InvalidValue
from gbar._models.formula_gate import FormulaGate
from gbar._models.gates import Rate, RateGate, shaped
from gbar._models.neuroml.document import (
    KELVIN,
    Document,
    attribute,
    children,
    only,
    quantity,
    refuse,
)
from gbar._models.neuroml.lems import Component, scaled
from gbar._models.neuroml_export import FORMS
from gbar._models.neuron import Gate
from gbar._models.trees import Tree

_CHANNELS = ("ionChannel", "ionChannelHH", "ionChannelPassive", "ionChannelVShift")
# Each curve's key in gbar, what it exposes in LEMS, and gbar's units in one of SI's.
_CURVES = {
    "forwardRate": ("opening", "r", 1e-3),
    "reverseRate": ("closing", "r", 1e-3),
    "steadyState": ("steady", "x", 1.0),
    "timeCourse": ("tau", "t", 1e3),
}
_RATES = ("forwardRate", "reverseRate")
_GATES = {
    "gateHHrates": _RATES,
    "gateHHratesTau": (*_RATES, "timeCourse"),
    "gateHHratesInf": (*_RATES, "steadyState"),
    "gateHHratesTauInf": (*_RATES, "steadyState", "timeCourse"),
    "gateHHtauInf": ("steadyState", "timeCourse"),
    "gateHHInstantaneous": ("steadyState",),
}
_STANDARD = {stem + end: form for form, stem in FORMS.items() for end in ("Rate", "Variable")}


def name_from(text: str) -> str:
    name = re.sub(r"\W", "_", text, flags=re.ASCII)
    return (name if name[:1].isalpha() else "x" + name)[:40]


def channel(document: Document, density: Element) -> tuple[list[Gate], float]:
    """The gates of the channel that `density` places, and a factor on its conductance."""
    element = document.referred(density, "ionChannel")
    if element.tag not in _CHANNELS or element.get("type", element.tag) not in _CHANNELS:
        raise refuse(element, "gbar has only channels with Hodgkin-Huxley gates")
    given: dict[str, Tree] = {
        "v": ["mul", "v", 1e-3],
        "caConc": ["mul", "ca", 1e-3],
        "temperature": ["add", "temperature", KELVIN],
        "vShift": 0.0,
    }
    for holder in (density, element):
        if "vShift" in holder.attrib:
            given["vShift"] = quantity(holder, "vShift", "voltage")
    gates, factor = [], 1.0
    for part in children(element, ("gate", *_GATES, "q10ConductanceScaling")):
        if part.tag == "q10ConductanceScaling":
            q10, base = _q10(part)
            factor *= float(trees.evaluate(["pow", q10, (document.celsius(part) - base) / 10], 0.0))
            continue
        try:
            gates.append(_gate(document, part, given))
        except InvalidValue as error:
            raise refuse(element, f"in its gate {part.get('id')}, {error}".rstrip(".")) from None
    return gates, factor


def _q10(element: Element) -> tuple[float, float]:
    base = quantity(element, "experimentalTemp", "temperature", "degC")
    return quantity(element, "q10Factor"), base


def _gate(document: Document, element: Element, given: dict[str, Tree]) -> Gate:
    name, power = name_from(attribute(element, "id")), quantity(element, "instances")
    kind = element.get("type", element.tag)
    if kind not in _GATES:
        gate = Component(document, element, kind, {"steadyState/x": "x", "instances": power})
        if gate.exposed("fcond") != trees.substitute(["pow", "x", power], {}):
            raise refuse(gate.definition, "the only custom gates that gbar takes are instantaneous")
        kind = "gateHHInstantaneous"
    else:
        children(element, (*_GATES[kind], "q10Settings"))
    parts = [only(element, tag) for tag in _GATES[kind]]
    warmed = kind != "gateHHInstantaneous" and element.find("q10Settings") is not None
    if kind == "gateHHrates" and not warmed and all(x.get("type") in _STANDARD for x in parts):
        opening, closing = (Rate(*_standard(part)) for part in parts)
        return RateGate(name, opening, closing, power)

    if "forwardRate" in _GATES[kind]:
        given = given | {"alpha": ["mul", "opening", 1e3], "beta": ["mul", "closing", 1e3]}
    curves = {_CURVES[part.tag][0]: _curve(document, part, given) for part in parts}
    options: dict[str, Any] = {"power": power}
    if kind == "gateHHInstantaneous" or curves.get("tau") == 0:
        options["instantaneous"] = True
        curves.pop("tau", None)
    elif warmed and (settings := only(element, "q10Settings")).get("type") == "q10Fixed":
        tau = curves.get("tau", ["div", 1.0, ["add", "opening", "closing"]])
        curves["tau"] = trees.substitute(["div", tau, quantity(settings, "fixedQ10")], {})
    elif warmed:
        if settings.get("type") != "q10ExpTemp":
            raise refuse(settings)
        options["q10"], options["q10_temperature"] = _q10(settings)
    if "q10" in options or any("temperature" in trees.names(x) for x in curves.values()):
        options["values"] = {"temperature": document.celsius(element)}
    texts = {k: x if isinstance(x, float) else formulas.write(x) for k, x in curves.items()}
    return FormulaGate(name, texts, **options)


def _standard(element: Element) -> tuple[Any, float, float, float]:
    kind = attribute(element, "type")
    size = ("per_time", "per_ms") if kind.endswith("Rate") else ()
    midpoint, scale = (quantity(element, key, "voltage", "mV") for key in ("midpoint", "scale"))
    return _STANDARD[kind], quantity(element, "rate", *size), midpoint, scale


def _curve(document: Document, element: Element, given: dict[str, Tree]) -> Tree:
    kind, (_, exposure, factor) = attribute(element, "type"), _CURVES[element.tag]
    if kind == "fixedTimeCourse":
        return quantity(element, "tau", "time", "ms")
    if kind in _STANDARD:
        return formulas.parse(shaped(*_standard(element)))
    return scaled(Component(document, element, kind, given).exposed(exposure), factor)
