"""Ordinary slips get one clear error, lose nothing, and never pass for a success."""

import os
import shlex

import pytest

import gbar


@pytest.fixture
def folder(csv_file, monkeypatch):
    monkeypatch.chdir(csv_file.parent)
    gbar.simulate(stimulus=0, duration_ms=500).part(4000).to_csv("silent.csv")
    return csv_file.parent


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("simulate --model mine.toml -o mine.toml", "would overwrite"),
        ("simulate -o cell.abf", "End it with .csv"),
        ("simulate --noise=-1", "The noise cannot be -1"),
        ("simulate --set g_K=30 --set g_K=20", "g_K is given twice"),
        ("check --rate 10kHz", "none was given"),
        ("inspect cell.csv --sweep 5-2", "runs backwards"),
        ("inspect cell.csv --v-channel 0 --u-channel 0", "the same channel"),
        ("inspect cell.csv --resample 1Hz", "--resample cannot be"),
        ("estimate cell.csv --train 499.9ms", "at least 40 ms"),
        ("precision silent.csv", "never move"),
        ("clamp --target g_K=36 --at 0.5s:gK=30", "no control 'gK'"),
        ("clamp --target g_K=36 --at 5s:g_K=30", "outside the run"),
        ("clamp --capacitance 0", "not above zero"),
        ("clamp --limit 0", "The limit cannot be 0"),
    ],
)
def test_commands(refused, folder, command, cause):
    assert cause in refused(*shlex.split(command))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gbar.estimate("cell.csv"), "gbar.read"),
        (lambda: gbar.read("cell.csv", junction_mv=float("nan")), "junction potential cannot"),
        (lambda: gbar.read("cell.csv", rate_hz="20kHz"), "number of Hz"),
        (lambda: gbar.plot("cell.csv", "a.png"), "Cannot draw a str"),
        (lambda: gbar.simulate(seed=None), "The seed"),
    ],
)
def test_calls(folder, call, cause):
    with pytest.raises(gbar.GbarError, match=cause):
        call()


@pytest.mark.skipif(os.name != "posix", reason="it needs links and named pipes")
def test_a_link_is_written_through_and_a_special_file_is_left_alone(folder, spiking):
    os.symlink("silent.csv", "link.csv")
    spiking.to_csv("link.csv")
    assert gbar.read("silent.csv").samples == spiking.samples
    os.mkfifo("pipe.csv")
    with pytest.raises(gbar.GbarError, match="not an ordinary file"):
        spiking.to_csv("pipe.csv")
    assert (folder / "pipe.csv").is_fifo()


def test_a_silent_cell_proves_little_and_says_so(folder, virtual):
    silent = gbar.read("silent.csv")
    with pytest.warns(gbar.GbarWarning, match="tests only the filtering"):
        gbar.check(silent, board=virtual)
    with pytest.warns(gbar.GbarWarning, match="does not excite"):
        assert gbar.estimate(silent, train_ms=200).prediction.verdict == "fair"


def test_a_study_that_starts_at_the_truth_says_so():
    with pytest.warns(gbar.GbarWarning, match="learned nothing would score well"):
        gbar.precision(gbar.simulate(duration_ms=400))
