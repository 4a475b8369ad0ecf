"""Held-out prediction, run files, reports and benchmarks."""

import dataclasses
import html
import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gbar

STORED = Path(__file__).parents[1] / "stored"


def test_a_good_fit_is_called_good_and_a_poor_one_poor(spiking):
    good = gbar.estimate(spiking, "hh", train_ms=300).prediction
    assert (good.verdict, good.fitted.spikes) == ("good", good.spikes_recorded)
    assert good.fitted.subthreshold_rmse_mv < good.passive.subthreshold_rmse_mv / 3
    leak = gbar.Model("leak", [gbar.Neuron(1, [gbar.Current("L", 0.3, -60)])])
    with pytest.warns(gbar.GbarWarning, match="The fit is poor"):
        assert gbar.estimate(spiking, leak, train_ms=300).prediction.verdict == "poor"


@pytest.mark.parametrize(
    ("name", "most_mv", "spikes"), [("20120116_1_1_6", 1.6, 6), ("20120406_1_3_19", 3, 34)]
)
def test_real_cells_are_predicted(cli, reference_data, name, most_mv, spikes):
    v, u = (reference_data / "recordings" / f"{name}{x}.dat" for x in "vi")
    options = [
        "--rate",
        "50kHz",
        "--v-unit",
        "mV",
        "--u-unit",
        "nA",
        "--model",
        "generic",
        "--train",
        "1.5s",
    ]
    result = cli("estimate", v, "--current", u, *options, "--json").json
    assert result["prediction"]["subthreshold_rmse_mV"] < most_mv
    assert result["prediction"]["spikes_recorded"] == spikes
    assert result["prediction"]["stuck_share"] < 0.05
    assert min(result["estimates"].values()) >= 0


def test_a_real_abf_file_passes_on_the_board(cli, virtual, reference_data):
    path = reference_data / "recordings/171116sh_0018.abf"
    assert cli("check", path, "--sweep", "15-16", "--model", "generic").code == 0


def test_a_run_file_comes_back_whole(spiking, tmp_path):
    run = gbar.estimate(
        spiking, settings=gbar.Settings(learn=["rho_m"], bounds={"rho_m": (-50, -30)}), train_ms=300
    )
    run.save(tmp_path / "run.gbar")
    back = gbar.load_run(tmp_path / "run.gbar")
    np.testing.assert_equal(dataclasses.asdict(back), dataclasses.asdict(run))
    run.to_csv(tmp_path / "run.csv")
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[:, 2], run.trajectory["c"]
    )

    with zipfile.ZipFile(tmp_path / "future.gbar", "w") as archive:
        archive.writestr("run.json", '{"gbar": "run", "format": 99}')
    with pytest.raises(gbar.GbarError, match="Upgrade gbar"):
        gbar.load_run(tmp_path / "future.gbar")
    with pytest.raises(gbar.GbarError, match="damaged"):
        gbar.load_run(tmp_path / "run.csv")


def test_files_of_format_1_still_open(spiking):
    run = gbar.load_run(STORED / "run-1.gbar")
    assert run.estimates["g_K"] == pytest.approx(36, rel=0.01)
    assert run.prediction.train_ms == 60
    assert gbar.load_rig(STORED / "rig-1.json").command_pa_per_v == 400
    assert gbar.load_model(STORED / "model-1.toml").parameters["cell2.g_GABA"] == 4
    fixed = gbar.estimate(spiking, arithmetic="fixed", formats=STORED / "formats-1.json")
    assert fixed.estimates["g_K"] == pytest.approx(30, rel=0.01)


def test_a_run_file_of_format_2_still_opens():
    run = gbar.load_run(STORED / "run-2.gbar")
    assert run.residual.unexplained_mv == pytest.approx(0.0946, abs=0.001)
    assert run.model.neurons[0].gates[0].instantaneous
    assert run.model.parameters["R_e"] == 0.1


def test_a_report_renders_in_a_browser_and_names_stay_text(spiking, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium is installed")
    name = "<script>document.title='run'</script> $\\x$.csv"
    run = gbar.estimate(gbar.Recording(spiking.v, spiking.u, 2e4, source=name), train_ms=300)
    gbar.plot(run, tmp_path / "run.png")
    gbar.report(run, page := tmp_path / "run.html")
    probe = """<iframe src=run.html onload="d = this.contentDocument;
        found = [d.title, [...d.images].map(image => image.naturalWidth), d.scripts.length];
        document.body.textContent = JSON.stringify(found)"></iframe>"""
    (tmp_path / "probe.html").write_text(probe)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "probe.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    title, widths, scripts = json.loads(
        html.unescape(dom.partition("<body>")[2].partition("</body>")[0])
    )
    assert (title, scripts, len(widths)) == (f"gbar estimate: {name}", 0, 4)
    assert min(widths) > 0
    assert "http" not in page.read_text("utf-8").replace("http-equiv", "").partition("base64")[0]


def test_bench_counts_cycles_and_times_boards(cli, virtual):
    cycles = cli("bench", "--target", "rp2040", "--arithmetic", "fixed", "--json").json[
        "cycles_per_sample"
    ]
    assert 100 < cycles["mean"] < cycles["worst"]
    timed = cli("bench", "--board", "virtual", "--kernel", "viper", "--json").json
    assert (timed["samples"], timed["arithmetic"]) == (20_000, "fixed")
