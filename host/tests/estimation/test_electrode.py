"""Electrodes and passive compartments in the observer, against the independent simulator."""

import dataclasses

import numpy as np
import pytest

import gbar
from gbar._simulator.cell import Cell

HH = gbar.load_model("hh").scaled(50, "pA")
TRUTH = {"c": 45, "g_Na": 5000, "g_K": 1500, "g_L": 12.5}
LEARN = gbar.Settings(learn=["electrode"])


def changed(model, **parts):
    return dataclasses.replace(model, neurons=[dataclasses.replace(model.neurons[0], **parts)])


def through(resistance, model=HH):
    cell = model.with_values(TRUTH | {"R_e": resistance})
    return gbar.simulate(cell, duration_ms=1000, noise_mv=0.2, seed=abs(resistance))


@pytest.mark.parametrize(
    ("observer", "arithmetic"), [(None, "float32"), (None, "fixed"), ("rls", "float32")]
)
def test_the_resistance_is_learned_from_zero(observer, arithmetic):
    settings = dataclasses.replace(LEARN, observer=observer)
    for resistance in (-5, 2, 10, 20):
        run = gbar.estimate(through(resistance), HH, settings=settings, arithmetic=arithmetic)
        assert run.estimates == pytest.approx(TRUTH | {"R_e": resistance}, rel=0.02)
        assert (run.saturations, run.warnings) == (0, ())
    assert run.units["R_e"] == "MOhm"
    assert run.fitted_model.parameters["R_e"] == run.estimates["R_e"]


@pytest.mark.parametrize(
    ("observer", "arithmetic", "within_ms"),
    [(None, "float32", 500), (None, "fixed", 500), ("rls", "float32", 900)],
)
def test_a_step_in_the_resistance_is_followed(observer, arithmetic, within_ms):
    cell, rng = Cell(HH.with_values(TRUTH | {"R_e": 10}), 20_000), np.random.default_rng(0)
    u = HH.stimulus[0].samples(40_000, 0.05, rng)[:, None]
    before = cell.advance(u[:20_000])
    cell.set_resistance(13)
    v = np.vstack([before, cell.advance(u[20_000:])]) + rng.normal(0, 0.2, u.shape)
    recording = gbar.Recording(v, u, 20_000, "pA")
    settings = dataclasses.replace(LEARN, observer=observer)
    run = gbar.estimate(recording, HH, settings=settings, arithmetic=arithmetic)
    for start_ms, stop_ms, resistance in ((500, 1000, 10), (1000 + within_ms, 2000, 13)):
        during = (run.time_ms > start_ms) & (run.time_ms < stop_ms)
        for name, true in (TRUTH | {"R_e": resistance}).items():
            np.testing.assert_allclose(run.trajectory[name][during], true, rtol=0.05, err_msg=name)


def test_gates_and_the_resistance_are_learned_together():
    recording = through(10, HH.with_values({"rho_m": -42}))
    found = gbar.estimate(recording, HH, settings=gbar.Settings(learn=["electrode", "rho_m"]))
    assert found.estimates == pytest.approx(TRUTH | {"R_e": 10, "rho_m": -42}, rel=0.02)


def test_known_compartments_and_a_filtered_electrode_leave_the_estimates_alone():
    dendrite = [gbar.Compartment("near", 60, 0.3), gbar.Compartment("far", 10, 12)]
    model = changed(HH, compartments=dendrite, electrode=gbar.Electrode(15, 0.2))
    recording = through(15, model)
    run = gbar.estimate(recording, model, settings=gbar.Settings(hold=["g_far"]))
    assert run.estimates == pytest.approx(TRUTH, rel=0.01)
    shown = recording.v[run.sample].ravel()
    assert np.median(np.abs(run.v_hat.ravel() - shown)) < 0.2  # where R_e·u is some 4 mV


def test_what_only_a_fit_can_learn_is_refused():
    model = changed(HH, compartments=[gbar.Compartment("far", 10, 12)])
    with pytest.raises(gbar.GbarError, match=r"always holds g_far\. Learn it with `gbar fit`"):
        gbar.estimate(through(2), model, settings=gbar.Settings(learn=["g_far"]))
