"""Another team's project, with gbar installed from its wheel."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import gbar
from gbar._testing.hil import lock_board

THEIRS = """
import gbar

def test_my_cell(hil):
    assert "installed" in gbar.__file__
    cell = gbar.simulate("hh", duration_ms=300)
    assert hil.assert_matches_reference(cell, "hh").estimates["g_K"] > 35

def test_too_strict(hil):
    hil.assert_matches_reference(gbar.simulate(duration_ms=300), tolerance=1e-9)

def test_my_module(hil):
    for g_K in (30, 40):
        cell = gbar.simulate(gbar.load_model("hh").with_values({"g_K": g_K}), duration_ms=300)
        hil.assert_matches_reference(cell, implementation="least_squares.py", tolerance=0.03)
"""


def test_a_separate_project_uses_the_plugin_from_the_wheel(virtual, tmp_path):
    root, installed = Path(__file__).parents[3], tmp_path / "installed"
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=root,
        check=True,
    )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--target", installed, *tmp_path.glob("*.whl")], check=True)
    assert {p.name for p in installed.iterdir() if "-" not in p.name} - {"bin"} == {
        "gbar",
        "gbar_core",
        "gbar_device",
    }
    project = tmp_path / "project"
    project.mkdir()
    (project / "test_rig.py").write_text(THEIRS)
    shutil.copy(root / "host/tests/checking/least_squares.py", project)

    def run(*options):
        # -S keeps the checkout's own editable install off the path.
        env = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(installed), *site.getsitepackages()])
        }
        command = [sys.executable, "-S", "-m", "pytest", "-rs", *options]
        return subprocess.run(
            command, cwd=project, env=env, capture_output=True, text=True, check=False
        ).stdout

    output = run("--board", "virtual", "--arithmetic=fixed", "--junitxml=junit.xml")
    assert "1 failed, 2 passed" in output, output
    assert "first differs at sample" in output
    assert {"trace.csv", "plot.png"} <= {p.name for p in project.glob("gbar-failures/*/*")}
    first, _, twice = ElementTree.parse(project / "junit.xml").findall(".//properties")
    recorded, own = ({p.get("name"): p.get("value") for p in test} for test in (first, twice))
    assert len(own) == len(twice)
    assert own["gbar_kernel_2"].startswith("least_squares.py")
    assert own["gbar_max_rel_error"] != own["gbar_max_rel_error_2"]
    assert (recorded["gbar_board"], recorded["gbar_kernel"]) == (
        "virtual (virtual)",
        "native fixed",
    )
    assert recorded["gbar_firmware"].startswith("MicroPython")
    assert float(recorded["gbar_margin"]) > 1
    assert "gbar has no board: There is no port" in (output := run("--board=ttyNONE"))
    assert "3 skipped" in output
    assert "3 errors" in run("--board=ttyNONE", "--require-board")
    for unnamed in ((), ("--board=",)):
        assert "--require-board needs a board" in (output := run("--require-board", *unnamed))
        assert "3 errors" in output


def test_an_unrelated_test_run_imports_nothing_heavy(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_it(request):\n"
        "    assert request.config.pluginmanager.has_plugin('gbar')\n"
        "    ours = {name for name in sys.modules if name.startswith('gbar.')}\n"
        "    assert ours == {'gbar._testing', 'gbar._testing.plugin'}\n"
        "    assert not {'numpy', 'scipy', 'serial', 'matplotlib'} & set(sys.modules)\n"
    )
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", "gbar"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout


def test_a_board_is_locked_against_other_runs():
    _, lock = lock_board("COM77", 1)
    with pytest.raises(gbar.BoardError, match="Another test run"):
        lock_board("com77", 0.1)
    lock.release()
