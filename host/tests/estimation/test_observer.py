"""The observer's accuracy, on cells from the independent simulator and from NEURON."""

import itertools

import numpy as np
import pytest

import gbar
from gbar._estimation.reference import reference, source_rows
from gbar._estimation.scaling import design_for
from gbar._kernels.host import HostKernel, rows_from
from gbar._kernels.kernel import Kernel
from gbar_core.arithmetic import Float32

NEURON = {"c": 0.9, "g_Na": 100, "g_K": 30, "g_L": 0.25}
CELLS = [
    {"c": 1.0, "g_Na": 120 * a, "g_K": 36 * b, "g_L": 0.3 * a * b}
    for a, b in itertools.product((0.6, 1.4), repeat=2)
]


def record(model, values, **options):
    return gbar.simulate(gbar.load_model(model).with_values(values), **options)


@pytest.mark.parametrize(("noise_mv", "tolerance"), [(0, 0.005), (0.5, 0.02)])
def test_neurons_trace(reference_data, noise_mv, tolerance):
    clean = gbar.read(reference_data / "neuron/hh_a.csv")
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(0, noise_mv, clean.samples)
        run = gbar.estimate(gbar.Recording(clean.v + noise, clean.u, clean.rate_hz), "hh1952")
        assert run.estimates == pytest.approx(NEURON, rel=tolerance)
        assert not run.warnings


@pytest.mark.parametrize("truth", CELLS)
@pytest.mark.parametrize(("rate_hz", "tolerance"), [(20_000, 0.01), (10_000, 0.015)])
def test_other_cells(truth, rate_hz, tolerance):
    run = gbar.estimate(record("hh1952", truth, rate_hz=rate_hz), "hh1952")
    assert run.estimates == pytest.approx(truth, rel=tolerance)


@pytest.mark.parametrize("truth", [NEURON, *CELLS])
def test_default_fixed_point_formats_suit_other_cells(truth):
    recording = record("hh1952", truth, noise_mv=0.2, seed=9).part(777)
    fixed, exact = (gbar.estimate(recording, "hh1952", arithmetic=x) for x in ("fixed", "float64"))
    assert fixed.estimates == pytest.approx(exact.estimates, rel=0.005)
    assert fixed.saturations == 0


@pytest.fixture(scope="module")
def silence():
    drive = gbar.Fluctuating(2, 4).samples(40_000, 0.05, np.random.default_rng(0))
    return record(
        "hh1952", NEURON, stimulus=np.concatenate([drive, np.zeros(1_200_000), drive]), noise_mv=0.1
    )


@pytest.mark.parametrize("arithmetic", ["float32", "fixed"])
def test_estimates_hold_through_a_minute_of_silence(silence, arithmetic):
    run = gbar.estimate(silence, "hh1952", arithmetic=arithmetic)
    for name, values in run.trajectory.items():
        before = values[run.time_ms < 2000][-1]
        np.testing.assert_allclose(values[run.time_ms >= 2000], before, rtol=0.02, err_msg=name)
    assert run.estimates == pytest.approx(NEURON, rel=0.01)
    assert run.saturations == 0


def test_fixed_point_does_not_drift_in_ten_million_samples():
    recording = record("hh1952", NEURON, duration_ms=5000, noise_mv=0.2)
    kernel = Kernel(design_for(recording, "hh1952"), "fixed")
    host, samples = HostKernel(kernel, recording.samples), kernel.encode(recording.v, recording.u)
    rows = kernel.decode(b"".join(host.restart() or host.feed(samples) for _ in range(100)))
    exact = rows_from(Kernel(kernel.design, "float64"), recording.blocks(), recording.samples)
    np.testing.assert_allclose(rows[:, 1:], np.tile(exact[0, 1:], (100, 1)), rtol=1e-3)
    assert host.saturations == 0


def test_input_beyond_its_format_is_reported_and_does_not_wrap(spiking):
    kernel = Kernel(design_for(spiking, "hh"), "fixed")
    with pytest.warns(gbar.GbarWarning, match="u reaches 1e\\+06, outside its fixed-point range"):
        words = np.frombuffer(kernel.encode(np.array([-65.0, -65.0]), np.array([1e6, -1e6])), "<i4")
    assert list(words[1::2]) == [2**31 - 1, -(2**31)]


@pytest.mark.parametrize("shifts", [(-5, 5, 5), (-5, -5, -3), (3, 5, -3), (-3, 3, -5)])
def test_half_activations_are_learned_with_the_defaults(cli, tmp_path, shifts):
    rhos = {f"rho_{g}": x + s for g, x, s in zip("mhn", (-40, -62, -53), shifts, strict=True)}
    record("hh", NEURON | rhos, duration_ms=3000).to_csv(tmp_path / "cell.csv")
    found = cli(
        "estimate", tmp_path / "cell.csv", "--model", "hh", "--learn", "half-activations", "--json"
    ).json["estimates"]
    assert {k: found[k] for k in NEURON} == pytest.approx(NEURON, rel=0.02)
    assert {k: found[k] for k in rhos} == pytest.approx(rhos, abs=0.3)


@pytest.mark.parametrize(
    ("model", "truth", "settings"),
    [
        (
            "hh",
            {"kappa_m": 9.5, "zeta_h": -63, "chi_n": 46},
            {"learn": ["kappa_m", "zeta_h", "chi_n"]},
        ),
        ("hh1952", {"rho_m": -42, "kappa_n": 15}, {"learn": ["rho_m", "kappa_n"]}),
        ("hh", {"E_Na": 50, "E_K": -82, "E_L": -50}, {"learn": ["reversals"]}),
        ("hh", {"g_Na": 90, "g_L": 0.2}, {"hold": ["c", "g_K"]}),
        (
            "hh",
            {"c": 1.3, "E_K": -72},
            {"hold": ["g_K"], "learn": ["E_K"], "observer": "output-error"},
        ),
    ],
)
def test_any_subset_can_be_learned_or_held(model, truth, settings):
    run = gbar.estimate(
        record(model, truth, duration_ms=4000), model, settings=gbar.Settings(**settings)
    )
    assert {name: run.estimates[name] for name in truth} == pytest.approx(truth, rel=0.015)
    assert not set(settings.get("hold", ())) & set(run.estimates)


def test_a_gate_parameter_stays_within_its_bounds():
    settings = gbar.Settings(learn=["rho_m"], bounds={"rho_m": (-42, -38)})
    run = gbar.estimate(record("hh", {"rho_m": -45}), settings=settings)
    assert run.trajectory["rho_m"].min() == pytest.approx(-42)


@pytest.mark.parametrize("seed", range(3))
def test_output_error_withstands_2_mv_of_noise(seed):
    recording = record("hh", NEURON, duration_ms=3000, noise_mv=2, seed=seed)
    found = gbar.estimate(recording, settings=gbar.Settings(observer="output-error")).estimates
    assert (found["g_Na"], found["g_K"]) == pytest.approx((100, 30), rel=0.03)


@pytest.mark.parametrize("model", ["hh", "hh1952"])
def test_intervals_cover_the_truth_without_being_vague(model):
    runs = [
        gbar.estimate(record(model, NEURON, noise_mv=0.2, seed=seed), model) for seed in range(50)
    ]
    for name, true in NEURON.items():
        errors, widths = np.transpose(
            [(r.estimates[name] - true, 1.96 * r.standard_errors[name]) for r in runs]
        )
        assert np.mean(np.abs(errors) <= widths) >= 0.8, name
        assert widths.mean() < 0.02 * true


@pytest.mark.parametrize(("current", "name"), [(0.0, "g_Na"), (gbar.Sine(0.6, 40), "g_Na")])
def test_a_parameter_that_is_not_excited_is_named(current, name):
    with pytest.warns(gbar.GbarWarning, match=f"does not excite.*{name}"):
        gbar.estimate(gbar.simulate("hh1952", stimulus=current, duration_ms=500), "hh1952")


def test_whole_cell_input_gives_whole_cell_units(spiking):
    run = gbar.estimate(gbar.Recording(spiking.v, spiking.u * 70, spiking.rate_hz, "pA"))
    assert run.estimates == pytest.approx({"c": 63, "g_Na": 7000, "g_K": 2100, "g_L": 21}, rel=0.01)
    assert (run.units["c"], run.units["g_K"]) == ("pF", "nS")


def test_the_source_under_numpy_float32_follows_float64(spiking):
    design = design_for(spiking, "hh")
    rows = source_rows(design, spiking.blocks(), 500, Float32(512))
    np.testing.assert_allclose(
        1 / rows[10:, 1], reference(spiking, design, 500).trajectory["c"][10:], rtol=1e-3
    )
