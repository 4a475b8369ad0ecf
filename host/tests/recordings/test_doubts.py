"""What `inspect` says of a current that does not agree with the voltage."""

import numpy as np
import pytest

import gbar
from gbar._recordings.survey import Survey, doubts

K = np.arange(10_000)
NOISE = np.random.default_rng(0).normal(size=(3, len(K)))
DRIVES = {
    "step": np.where((K >= 2000) & (K < 7000), 60.0, 0),
    "noise": np.convolve(NOISE[0], np.ones(30), "same") * 8,
}
SPIKES = sum(np.exp(-(((K - at) / 5) ** 2)) for at in range(2500, 7000, 800))


def said(v, u):
    return " ".join(doubts(gbar.Recording(v + 0.05 * NOISE[1], u, 1e4, "pA")))


@pytest.mark.parametrize("drive", DRIVES)
def test_the_current_is_checked_against_the_voltage(membrane, drive):
    u = DRIVES[drive]
    v = membrane(u) + 90 * SPIKES
    for bridge in (0, 0.015, -0.015):  # an unbalanced electrode is no cause for doubt
        assert said(v + bridge * np.roll(u, 1), u + 2 * NOISE[2]) == ""
    assert "u is zero" in said(v, 0 * u)
    assert "only noise" in said(v, 16 + NOISE[2])
    assert "wrong sign" in said(v, -u)
    assert "out of step with v, which responds 100 ms after" in said(v, np.roll(u, -1000))
    assert "out of step with v, which responds 15 ms before" in said(v, np.roll(u, 150))
    assert "transient of" in said(v, u - 700 * np.gradient(SPIKES) + NOISE[2])


def test_pulses_that_cause_spikes_are_not_their_echoes(membrane):
    u = 2000.0 * sum((at - 22 <= K) & (at - 2 > K) for at in range(2500, 7000, 800))
    assert said(membrane(u / 4) + 60 * SPIKES + 0.01 * u, u + 3 * NOISE[2]) == ""


def test_simulated_cells_raise_no_doubt(spiking):
    assert doubts(spiking) == []


def test_small_spikes_count_once_each_even_across_blocks():
    k = np.arange(1 << 17)
    v = -55 + 30 * sum(np.exp(-(((k - at) / 6) ** 2)) for at in (900, 65_535, 66_000, 131_000))
    survey = Survey(gbar.Recording(v, 0 * v + 50, 1e4, "pA"))
    assert (survey.spikes, list(survey.doubts())) == (4, [])


def test_a_flat_voltage_under_a_varying_current_is_voltage_clamp():
    data = {"v_mV": -70 + 0.1 * NOISE[1], "i_pA": DRIVES["noise"], "rate_hz": 1e4}
    with pytest.raises(gbar.RecordingError, match="voltage-clamp recording: v stays at -70 mV"):
        gbar.read(data)


def test_inspect_warns_and_draws(cli, family, tmp_path):
    np.savez(path := tmp_path / "cell.npz", v_mV=family.v, i_pA=-family.u, rate_hz=1e4)
    found = cli("inspect", path, "--plot", tmp_path / "a.svg", "--json").json
    assert [x.rpartition("give ")[2] for x in found["warnings"]] == ["--u-gain -1."]
    assert "sweep 2" in (tmp_path / "a.svg").read_text()
    assert cli("inspect", path, "--u-gain", "-1", "--json").json["warnings"] == []
