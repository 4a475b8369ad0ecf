"""The closed loop in lockstep on the virtual board, and calibration."""

import dataclasses

import numpy as np
import pytest

import gbar
from gbar._clamp.calibration import SimulatedBench, calibrate
from gbar._paper.setups import burst_period_ms, calcium_ramp
from gbar._recordings.spikes import count_spikes
from gbar._simulator.cell import Cell

PASSIVE = gbar.Model("passive", [gbar.Neuron(1, [gbar.Current("L", 0.5, -65)])])


@pytest.mark.parametrize("final", [0.6 * 36, 1.4 * 36])
def test_a_drifting_cell_is_held_at_its_firing_rate(virtual, final):
    stimulus, drift = (
        gbar.Fluctuating(3, 2),
        {"g_K": lambda t: np.interp(t, [700, 1200], [36, final])},
    )

    def late_spikes(*controls, **options):
        result = gbar.clamp("hh", [stimulus, *controls], duration_ms=3500, board=virtual, **options)
        return count_spikes(result.recording.part(40_000))

    reference = late_spikes()
    assert abs(late_spikes(conductances=drift) / reference - 1) > 0.15
    assert late_spikes(gbar.Hold("g_K", 36), conductances=drift) == pytest.approx(
        reference, rel=0.05
    )


def test_a_half_centre_keeps_its_period_through_the_calcium_ramp(virtual):
    ramp, period = {"g_Ca": calcium_ramp}, burst_period_ms(gbar.simulate("hco", duration_ms=10_000))
    assert (
        burst_period_ms(gbar.simulate("hco", duration_ms=10_000, conductances=ramp)) > 1.2 * period
    )
    held = gbar.clamp(
        "hco",
        [-0.65, gbar.Hold("g_Ca", 0.11)],
        conductances=ramp,
        duration_ms=10_000,
        board=virtual,
    )
    for part in (held.recording, held.recording.part(80_000)):
        assert burst_period_ms(part) == pytest.approx(period, rel=0.1)


def test_cancelling_a_synapse_removes_its_inhibition(virtual):
    follower = gbar.Neuron(
        1, [gbar.Current("L", 0.2, -55), gbar.load_model("hco").neurons[1].currents[3]], "post"
    )
    driver = dataclasses.replace(gbar.load_model("hh").neurons[0], name="cell1")
    model = gbar.Model("pair", [driver, follower]).with_values({"g_GABA": 0.2})
    cancel = gbar.Hold("g_GABA", 0, settle_ms=200)
    v = gbar.clamp(
        model,
        [gbar.Fluctuating(6, 0.5), cancel],
        duration_ms=700,
        board=virtual,
        cell=model.with_values({"g_GABA": 0.3}),
    ).recording.v[:, 1]
    assert v[2500:4000].mean() < -40
    assert v[-4000:].mean() == pytest.approx(-55 + 6 / 0.2, abs=1.5)


@pytest.mark.parametrize("arithmetic", ["float32", "fixed"])
def test_each_law_injects_what_it_says_one_sample_late(virtual, arithmetic):
    gate = gbar.BellGate("x", -60, 10, 0.001, 0.001, 0, 30)
    controls = [
        gbar.Sine(2, 7),
        gbar.Steps(3, 2, 5, 1),
        gbar.Inject("g_L", -0.1),
        gbar.Inject(gbar.Current("X", 0, 0, [gate]), 0.05),
        gbar.Playback([0, 0.2], 100, -80),
    ]
    result = gbar.clamp(
        PASSIVE, controls, duration_ms=60, board=virtual, limit=20, ramp_ms=0, arithmetic=arithmetic
    )
    v, t = result.recording.v[1:-1], np.arange(1, 1199) * 0.05
    expected = 2 * np.sin(2 * np.pi * t / 7) + 3 * ((t > 1.01) & ((t - 1.025) % 5 < 2))
    expected += (
        -0.1 * (-65 - v) - 0.05 * gate.steady(v) * v + 0.2 * ((t + 0.01) % 20 >= 10) * (-80 - v)
    )
    np.testing.assert_allclose(result.recording.u[2:], expected, atol=0.02)


@pytest.mark.parametrize(
    ("name", "drive", "current", "foreign"),
    [("connor-stevens", 25, "A", True), ("stg", 3, "KCa", False), ("stg", 3, "CaS", False)],
)
def test_an_injected_current_of_formulas_or_calcium_is_the_cells_own(
    virtual, name, drive, current, foreign
):
    model, key = gbar.load_model(name), f"g_{current}"
    (channel,) = (x for x in model.neurons[0].currents if x.name == current)
    controls = [drive, gbar.Inject(channel if foreign else key, 0.1 * channel.g)]
    still = gbar.Settings(hold=[f"g_{x.name}" for x in model.neurons[0].currents])
    options = {"board": virtual, "duration_ms": 150, "ramp_ms": 0, "noise_mv": 0, "limit": 100}
    recording = gbar.clamp(model, controls, settings=still, **options).recording
    assert count_spikes(recording) > 1
    size = Cell(model, 20_000).follow(recording.v)[key]  # the simulator's, at the same voltages
    assert abs(recording.u[2:].mean() - drive) == pytest.approx(0.1 * size, rel=0.05)


def test_fluctuations_have_their_mean_and_spread(virtual):
    recording = gbar.clamp(
        PASSIVE,
        [gbar.Synaptic(0.3, 0.05, 1, 0)],
        duration_ms=1000,
        board=virtual,
        ramp_ms=0,
        limit=50,
    ).recording
    g = recording.u[2:] / -recording.v[1:-1]
    assert (g.mean(), g.std()) == pytest.approx((0.3, 0.05), rel=0.1)


def test_targets_change_while_it_runs_and_ctrl_c_keeps_the_run(virtual):
    def monitor(live):
        live.set("constant", 5 if live.time_ms >= 40 else 1)
        if live.time_ms >= 80:
            raise KeyboardInterrupt

    result = gbar.clamp(PASSIVE, [1], board=virtual, ramp_ms=1, limit=10, monitor=monitor)
    assert (result.fault, result.recording.samples) == (None, 1600)
    assert result.recording.u[[700, 900]] == pytest.approx([1, 5], abs=0.01)


def test_a_rate_too_low_for_the_gates_is_warned_of(virtual):
    with pytest.warns(gbar.GbarWarning, match="At 1000 Hz the gate m is too fast"):
        gbar.clamp("hh", board=virtual, rate_hz=1000, duration_ms=50)


def test_a_railed_adc_ends_the_run_with_zero_current(virtual):
    result = gbar.clamp(PASSIVE, [100], board=virtual, ramp_ms=10)
    assert "end of its range" in result.fault
    assert result.recording.u.max() > 80
    assert result.recording.u[-1] == 0


def test_the_command(cli, refused, virtual, tmp_path):
    (tmp_path / "g.csv").write_text("t (ms),g (mS/cm2)\n0,0\n1,0.1\n2,0\n")
    options = [
        "--duration",
        "300ms",
        "--play",
        f"{tmp_path / 'g.csv'}:0",
        "--target",
        "g_K=36",
        "--at",
        "100ms:g_K=30",
    ]
    result = cli(
        "clamp", *options, "--report", tmp_path / "c.html", "--save", tmp_path / "c.gbar", "--json"
    ).json
    assert result["overruns"] == 0
    assert "g_K set to 30 at 100 ms" in (tmp_path / "c.html").read_text("utf-8")
    assert gbar.load_run(tmp_path / "c.gbar").estimates == result["estimates"]
    assert "Give --rig" in refused("clamp", "--standalone")
    TRUE.save(tmp_path / "rig.json")
    assert "no mcp4922 output" in refused(
        "clamp", "--rig", tmp_path / "rig.json", "--capacitance", "50pF"
    )


TRUE = gbar.Rig(
    output="mcp4922",
    input_v_per_code=6.3e-4,
    input_v_at_zero=-1.42,
    output_v_per_code=-1.2e-3,
    output_v_at_zero=2.41,
    voltage_gain=10,
    command_pa_per_v=400,
    limit_pa=800,
)


def fit(true, **options):
    bench = SimulatedBench(true, 500, **options)
    return calibrate(
        bench,
        output=true.output,
        resistance_mohm=500,
        voltage_gain=10,
        command_pa_per_v=400,
        limit_pa=800,
    )


@pytest.mark.parametrize("seed", range(5))
def test_calibration_recovers_gains_and_offsets(seed, tmp_path):
    fit(TRUE, seed=seed).save(tmp_path / "rig.json")
    found, true = (dataclasses.asdict(x) for x in (gbar.load_rig(tmp_path / "rig.json"), TRUE))
    for name in ("output", "filter_hz"):
        assert found.pop(name) == true.pop(name)
    assert found == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "noise", "message"),
    [
        ({"voltage_gain": 1e-9}, 3, "input does not follow"),
        ({}, 300, "wanders"),
        ({"command_pa_per_v": 1e-9}, 3, "output does not move"),
        ({"voltage_gain": 50}, 3, "saturated"),
        ({"output_v_at_zero": 0.5}, 3, "saturated"),
    ],
)
def test_calibration_refuses_a_disconnected_or_saturated_rig(changes, noise, message):
    with pytest.raises(gbar.BoardError, match=message):
        fit(dataclasses.replace(TRUE, **changes), noise_codes=noise)
