"""The paper's continuous observers and batch problem, and the fixed step against them."""

import numpy as np
import pytest

import gbar
from gbar._paper import setups
from gbar._paper.continuous import batch_least_squares, solve_observer

CELL = gbar.load_model("hh").neurons[0]


def continuous(augmented, times, **options):
    guess = setups.hh_guess(augmented).neurons[0]
    options = {
        "alpha": 0.1,
        "beta": float(augmented),
        "augmented": augmented,
        "rtol": 1e-7,
    } | options
    return solve_observer(
        CELL, guess, setups.hh_input, setups.HH_START, np.array(times, float), **options
    )


def fixed_step(augmented, duration_ms, rate_hz, **changes):
    recording, settings = (
        setups.hh_recording(duration_ms, rate_hz),
        setups.hh_settings(augmented, **changes),
    )
    x = np.array(
        list(
            gbar.estimate(
                recording, setups.hh_guess(augmented), settings=settings
            ).estimates.values()
        )
    )
    return np.hstack([1 / x[0], x[1:4] / x[0], x[4:]])


def test_the_continuous_observers_reach_their_checkpoints():
    rls = [[1.8180, 50.949, 18.803, -0.6358], [1.0142, 118.686, 35.670, 0.2824]]
    np.testing.assert_allclose(continuous(False, [50, 100]).estimates, rls, rtol=1e-3)
    augmented = [
        [1.1833, 94.041, 36.004, 0.2165, -39.905, -56.827, -53.204],
        [1.0053, 118.844, 35.996, 0.2972, -39.997, -61.830, -53.013],
        [1, 120, 36, 0.3, -40, -62, -53],
    ]
    np.testing.assert_allclose(continuous(True, [100, 200, 300]).estimates, augmented, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::gbar.GbarWarning")
@pytest.mark.parametrize(
    ("augmented", "output_error"), [(False, False), (True, False), (True, True)]
)
def test_the_fixed_step_converges_to_the_continuous_observer(augmented, output_error):
    (exact,) = continuous(augmented, [40], output_error=output_error).estimates
    changes = {"observer": "output-error"} if output_error else {}
    coarse, fine = (
        np.abs(fixed_step(augmented, 40, rate, **changes) / exact - 1).max() for rate in (1e5, 16e5)
    )
    assert fine < min(coarse / 10, 2e-3)


@pytest.mark.filterwarnings("ignore::gbar.GbarWarning")
def test_rls_equals_the_batch_solution():
    times = np.linspace(0, 50, 20_001)
    solution = continuous(False, times)
    batch = batch_least_squares(
        times, solution.v, solution.phi, solution.estimates[0], 0.1, 1.0, 1.0
    )
    np.testing.assert_allclose(solution.estimates[-1], batch, rtol=1e-3)
    np.testing.assert_allclose(fixed_step(False, 50, 4e5), batch, rtol=1e-3)


def test_reproduce(cli, virtual, tmp_path):
    outcome = cli("reproduce", "--out", tmp_path, "--json")
    assert (outcome.code, outcome.json["passed"]) == (0, True), outcome.err
    assert len(list(tmp_path.glob("*.png"))) == 4
