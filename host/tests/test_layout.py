"""import-linter keeps the packages in layers. This keeps each to the modules that it offers."""

import ast
import importlib
import re
import tomllib
from collections import defaultdict
from pathlib import Path

import gbar

PACKAGE = Path(gbar.__file__).parent
PROJECT = Path(__file__).parents[2]


def borrowed_modules():
    """For each package, those of its modules that another imports."""
    borrowed = defaultdict(set)
    for file in PACKAGE.rglob("*.py"):
        own = file.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gbar._"):
                _, package, *rest = node.module.split(".")
                if package != own and (PACKAGE / package).is_dir():
                    borrowed[package].update(rest[:1] or (name.name for name in node.names))
    return borrowed


def test_a_package_lists_just_what_the_others_use():
    for package, used in borrowed_modules().items():
        assert set(importlib.import_module(f"gbar.{package}").__all__) == used, package


def test_the_picture_of_the_layers_is_the_one_enforced():
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
    contract = next(x for x in settings["tool"]["importlinter"]["contracts"] if "containers" in x)
    manual = (PROJECT / "docs" / "architecture.md").read_text(encoding="utf-8")
    drawn = [row.split() for row in re.findall(r"^(?:_\w+ +)+", manual, re.MULTILINE)]
    assert drawn == [layer.split(" | ") for layer in contract["layers"][1:]]


def test_every_link_in_the_manual_leads_somewhere():
    for page in (PROJECT / "README.md", *(PROJECT / "docs").glob("*.md")):
        for path, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles]
            assert not anchor or anchor in anchors, f"{page.name}: {path}#{anchor}"
