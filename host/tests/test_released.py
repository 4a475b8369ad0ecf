"""Programs written against a release keep working.

Each `stored/surface-*.json` is the output of this file, run as a script under that release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
from pathlib import Path

import pytest

import gbar
from gbar import _cli

SURFACES = sorted(Path(__file__).with_name("stored").glob("surface-*.json"))
QUICK_COMMANDS = (
    "simulate --duration 300ms -o {folder}/cell.csv",
    "inspect {folder}/cell.csv",
    "estimate {folder}/cell.csv --train 200ms",
    "check {folder}/cell.csv",
    "export --out {folder}/exported",
    "clamp --duration 200ms --target g_K=36",
    "bench --target rp2040 --arithmetic fixed",
    "doctor",
    "flash",
    "boards",
)


def parameters(function):
    """For each, its position if it has one, and its default if that is plain."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    found = {}
    for position, p in enumerate(listed):
        if not p.name.startswith("_") and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            plain = isinstance(p.default, str | int | float | tuple | None)
            default = "required" if p.default is p.empty else repr(p.default) if plain else "some"
            found[p.name] = [None if p.kind is p.KEYWORD_ONLY else position, default]
    return found


def python_surface():
    surface = {}
    for name in gbar.__all__:
        surface[name] = parameters(thing := getattr(gbar, name))
        if inspect.isclass(thing) and not issubclass(thing, BaseException):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*dir(thing), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    surface[f"{name}.{member}"] = parameters(getattr(thing, member, None))
    return surface


def flags_of(command):
    parser = _cli._parser([command])._subparsers._group_actions[0].choices[command]
    return {flag: sorted(x.choices or ()) for x in parser._actions for flag in x.option_strings}


def keys_of(value, path=""):
    """Those of a command's JSON, to any depth."""
    items = value.items() if isinstance(value, dict) else ()
    return {key for k, x in items for key in (path + k, *keys_of(x, f"{path}{k}."))}


def json_keys(folder):
    found = {}
    for command in QUICK_COMMANDS:
        with contextlib.redirect_stdout(printed := io.StringIO()):
            _cli.main([*(x.format(folder=folder) for x in command.split()), "--json"])
        found[command] = sorted(keys_of(json.loads(printed.getvalue())))
    return found


@pytest.fixture(params=SURFACES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_every_name_and_argument_is_as_it_was(released):
    today = python_surface()
    assert released["python"].keys() <= today.keys()
    for name, old in released["python"].items():
        for argument, (position, default) in old.items():
            now = today[name].get(argument)
            assert now, f"{name} has lost {argument}"
            assert position in (None, now[0]), f"{name}: {argument} has moved"
            assert default in ("required", now[1]), f"{name}: {argument} has a new default"
        required = {k for k, (_, default) in today[name].items() if default == "required"}
        assert required <= old.keys(), f"{name} needs a new argument"


def test_every_flag_and_choice_remains(released):
    for command, old in released["flags"].items():
        today = flags_of(command)
        for flag, choices in old.items():
            assert flag in today, f"{command} has lost {flag}"
            assert not today[flag] or set(choices) <= set(today[flag]), f"{command} {flag}"


def test_every_key_of_the_json_remains(released, virtual, tmp_path):
    today = json_keys(tmp_path)
    for command, old in released["json"].items():
        assert not set(old) - set(today[command]), command


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        flags = {command: flags_of(command) for command in _cli.COMMANDS}
        whole = {"python": python_surface(), "flags": flags, "json": json_keys(scratch)}
    text = json.dumps(whole, indent=1, sort_keys=True)
    sys.stdout.write(re.sub(r"\n {4,}|\n {3}(?=\])", "", text) + "\n")
