"""Model files: a versioned TOML table. Nothing in one is executed."""

import dataclasses
import functools
import tomllib
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from gbar._models import checks
from gbar._models.checks import InvalidValue
from gbar._models.gates import BellGate, Gate, Rate, RateGate
from gbar._models.model import Current, Model, Neuron
from gbar._models.passive import Compartment, Electrode
from gbar._models.settings import Settings
from gbar._models.stimuli import parse_stimulus
from gbar._models.writing import FORMAT, Table, model_to_table
from gbar._support.errors import GbarError, ModelError, choices
from gbar._support.files import PathLike

__all__ = ["built_in_models", "load_model", "model_from_table", "model_to_table", "parse_model"]

_LARGEST_FILE = 1 << 20
T = TypeVar("T")


def built_in_models() -> list[str]:
    files = resources.files(__package__).iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_model(model: Model | PathLike) -> Model:
    """The built-in model of that name (hh, hh1952, hco, generic), or the one in that TOML file."""
    if isinstance(model, Model):
        return model
    if isinstance(model, str) and model in built_in_models():
        return parse_model((resources.files(__package__) / f"{model}.toml").read_bytes(), model)
    path = Path(model)
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        if path.suffix or len(path.parts) > 1:
            raise ModelError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        known = choices(str(model), [*built_in_models(), "a .toml file"])
        raise ModelError(f"There is no model {str(model)!r}. {known}") from None
    try:
        return parse_model(data, path.stem)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def parse_model(data: bytes, default_name: str) -> Model:
    if len(data) > _LARGEST_FILE:
        raise ModelError("This is over 1 MB, too large for a model. Check the path.")
    try:
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        table = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeError:
        raise ModelError("This is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise ModelError(f"This is not valid TOML: {error}. Correct that line.") from None
    return model_from_table({"name": default_name[:80]} | table)


def model_from_table(table: Table) -> Model:
    table = dict(table)
    version = table.pop("format", None)
    if type(version) is not int or version < 1:
        raise ModelError(f"format is missing or invalid. Start the file with `format = {FORMAT}`.")
    if version > FORMAT:
        raise ModelError(f"This is format {version}, and this gbar reads {FORMAT}. Upgrade gbar.")
    try:
        Settings.from_dict(_table(table.get("observer", {}), "observer"))
    except ModelError as error:
        raise ModelError(f"observer: {error}") from None
    if "neurons" in table:
        table["neurons"] = _each(
            _inherited(_table(table["neurons"], "neurons")), "neurons", _neuron
        )
    texts = table.get("stimulus", [])
    try:
        table["stimulus"] = [
            parse_stimulus(str(x)) for x in (texts if isinstance(texts, list) else [texts])
        ]
    except GbarError as error:
        raise ModelError(f"stimulus: {error}") from None
    return _build(Model, table, "")


def _table(value: Any, key: str) -> Table:
    checks.require(isinstance(value, dict), key, value, "a table")
    return dict(value)


def _build(kind: type[T], table: Table, path: str) -> T:
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    names = [field.name for field in fields if field.name != "name" or not path]
    for key in table:
        if key not in (*names, "name"):
            raise InvalidValue(path + key, f"is not a known key. {choices(key, names)}")
    for field in fields:
        optional = field.default is not dataclasses.MISSING or callable(field.default_factory)
        if field.name not in table and not optional:
            raise InvalidValue(path + field.name, "is missing. Add it.")
    try:
        return kind(**table)
    except InvalidValue as error:
        raise InvalidValue(path + error.key, error.complaint) from None


def _each(tables: Any, path: str, build: Callable[[Table, str], T]) -> list[T]:
    """Build each member of a table of named tables."""
    return [
        build(_table(table, f"{path}.{name}") | {"name": name}, f"{path}.{name}.")
        for name, table in _table(tables, path).items()
    ]


def _inherited(neurons: Table) -> Table:
    """A neuron with `like = "other"` starts as a copy of that earlier one."""
    resolved: Table = {}
    for name, value in neurons.items():
        own = _table(value, f"neurons.{name}")
        like = own.pop("like", None)
        known = like is None or (isinstance(like, str) and like in resolved)
        checks.require(known, f"neurons.{name}.like", like, "the name of an earlier neuron")
        checks.require(len(resolved) < 1000, "neurons", len(neurons), "at most 1000")
        resolved[name] = _merged(resolved.get(like or "", {}), own)
    return resolved


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _neuron(table: Table, path: str) -> Neuron:
    currents = _each(table.get("currents", {}), path + "currents", _current)
    compartments = _each(
        table.get("compartments", {}), path + "compartments", functools.partial(_build, Compartment)
    )
    parts: Table = {"currents": currents, "compartments": compartments}
    if "electrode" in table:
        parts["electrode"] = _nameless(Electrode, table["electrode"], path + "electrode")
    return _build(Neuron, table | parts, path)


def _current(table: Table, path: str) -> Current:
    return _build(
        Current, table | {"gates": _each(table.get("gates", {}), path + "gates", _gate)}, path
    )


def _gate(table: Table, path: str) -> Gate:
    rates = {key: _rate(table[key], path + key) for key in ("opening", "closing") if key in table}
    return _build(RateGate, table | rates, path) if rates else _build(BellGate, table, path)


def _nameless(kind: type[T], value: Any, path: str) -> T:
    table = _table(value, path)
    checks.require("name" not in table, path + ".name", table.get("name"), "left out")
    return _build(kind, table, path + ".")


def _rate(table: Any, path: str) -> Rate:
    rate = _nameless(Rate, table, path)
    for key in ("midpoint", "scale"):
        if rate.form != "constant" and key not in table:
            raise InvalidValue(f"{path}.{key}", "is missing. Add it.")
    return rate
