import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint

import gbar
from gbar._simulator.cell import Cell

EVERYTHING = Path(__file__).parents[1] / "stored" / "model-2.toml"


def passive(**parts):
    return gbar.Model("rc", [gbar.Neuron(100, [gbar.Current("L", 10, -65)], **parts)], "pA")


def test_an_electrode_with_no_lag_shows_the_current_of_the_sample_before():
    u = np.random.default_rng(0).normal(0, 100, 50)
    bare, seen = (gbar.simulate(passive().with_values({"R_e": r}), stimulus=u).v for r in (0, -20))
    np.testing.assert_allclose(seen - bare, -0.02 * np.r_[0, u[:-1]], atol=1e-12)


def test_a_cell_rests_where_its_electrode_was_seen():
    parts = {"electrode": gbar.Electrode(30, 0.5), "compartments": [gbar.Compartment("d", 50, 9)]}
    cell = Cell(passive(**parts), 20_000)
    cell.rest_at([-52.0], [100.0])  # 10 mV across the leak, and 3 across the electrode
    np.testing.assert_allclose(cell.advance(np.full((200, 1), 100.0)), -52)
    cell.set_resistance(40)
    assert (cell.v[0], cell.membrane_v[0]) == pytest.approx((-51, -55))


def test_following_a_recording_ends_in_the_state_that_made_it():
    model = gbar.load_model(EVERYTHING)
    u = np.r_[0, np.full(2999, 300.0)][:, None]
    free, clamped = Cell(model, 100_000), Cell(model, 100_000)
    v = free.advance(u)
    clamped.follow(np.vstack([v, free.v]), np.vstack([u, u[-1]]))
    np.testing.assert_allclose(clamped.x, free.x, rtol=0.01, atol=1e-4)


@pytest.mark.parametrize(("factor", "unit"), [(3, "pA"), (0.02, "uA/cm2")])
def test_a_scaled_cell_shows_the_same_voltage(factor, unit):
    model = gbar.load_model(EVERYTHING)
    a, b = (gbar.simulate(x, duration_ms=50).v for x in (model, model.scaled(factor, unit)))
    np.testing.assert_allclose(a, b, atol=1e-5)


def test_each_neuron_of_a_network_has_its_own_parts():
    first = gbar.load_model(EVERYTHING)
    second = first.with_values({"gain_pool": 0.2, "tau_dendrite": 1, "R_e": 20})
    neurons = [passive().neurons[0], *first.neurons, *second.neurons]
    named = [dataclasses.replace(x, name=name) for x, name in zip(neurons, "abc", strict=True)]
    alone = [gbar.simulate(x, stimulus=300, duration_ms=40).v for x in (passive(), first, second)]
    together = gbar.simulate(gbar.Model("three", named, "pA"), stimulus=300, duration_ms=40)
    np.testing.assert_allclose(together.v, np.column_stack(alone), atol=2e-3)


@pytest.mark.parametrize(
    ("name", "values", "u"),
    [
        ("hh1952", {}, -70),  # near −280 mV, where m closes in a nanosecond
        ("hh", {"tau_min_m": 0.001, "tau_max_m": 0.001}, 10),
        ("hh", {"c": 0.001}, 10),
    ],
)
def test_stiff_stretches_agree_with_scipy(name, values, u):
    model = gbar.load_model(name).with_values(values)
    neuron = model.neurons[0]

    def slope(x, _):
        v, (m, h, n) = x[0], x[1:]
        opened = zip(neuron.currents, (m**3 * h, n**4, 1), strict=True)
        outward = sum(i.g * share * (v - i.reversal) for i, share in opened)
        gates = ((g.steady(v) - w) / g.tau(v) for g, w in zip(neuron.gates, x[1:], strict=True))
        return [(u - outward) / neuron.c, *gates]

    start = [-65, *(gate.steady(-65) for gate in neuron.gates)]
    exact = odeint(slope, start, np.arange(400) * 0.05, rtol=1e-10, atol=1e-10, mxstep=9999)[:, 0]
    np.testing.assert_allclose(gbar.simulate(model, stimulus=u, duration_ms=20).v, exact, atol=2e-3)
