"""The paper's experiments. Each gives a figure, and numbers that are held to stated bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gbar._estimation.run import Run, fitted
from gbar._models import load_model
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._models.stimuli import Steps
from gbar._paper import setups
from gbar._paper.continuous import solve_observer
from gbar._recordings.overview import overview_of
from gbar._recordings.recording import Floats, Recording
from gbar._recordings.spikes import count_spikes
from gbar._report.runs import draw_trace
from gbar._report.section import Panel, Section, legend
from gbar._simulator.simulate import simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Observe = Callable[[Recording, Model, Settings | None], Run]


@dataclass(frozen=True)
class Finding:
    quantity: str
    value: float
    bound: float  # the most that the value may be

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.bound)


Outcome = tuple[list[Section], list[Finding]]
_FAST_HZ = 200_000.0


def _lines(
    label: str,
    *lines: tuple[Floats, Floats | float, str, str],
    limits: tuple[float, float] | None = None,
) -> Panel:
    """A panel of lines, each its x, y, style and name."""

    def draw(axes: "Axes") -> None:
        for x, y, style, name in lines:
            axes.plot(x, np.broadcast_to(y, x.shape), style, label=name)
        axes.set(ylabel=label, ylim=limits)
        if any(name for *_, name in lines):
            legend(axes)

    return draw


def cliff(observe: Observe) -> Outcome:
    """Why not simply fit the voltage: the output-error cost jumps where a spike appears."""
    pulses = [Steps(1.6, 2.0, 1000.0, start_ms=20.0), Steps(3.15, 2.0, 1000.0, start_ms=60.0)]

    def response(g_na: float) -> Recording:
        return simulate(
            load_model("hh").with_values({"g_Na": g_na}), duration_ms=100, stimulus=pulses
        )

    true, grid = response(120), np.arange(100, 125.1, 0.25)
    cost = np.array([np.mean((response(g).v - true.v) ** 2) for g in grid])
    edge = int(np.abs(np.diff(cost)).argmax())
    below, above = response(grid[edge]), response(grid[edge + 1])
    t = np.arange(true.samples) * 1000 / true.rate_hz
    traces = [
        (t, true.v, "k-", "true, 120"),
        (t, below.v, "-", f"{grid[edge]:g}"),
        (t, above.v, "-", f"{grid[edge + 1]:g}"),
    ]
    sections = [
        Section(
            "The output-error cost",
            panels=[_lines("mean squared error (mV²)", (grid, cost, ".-", ""))],
            panel_inches=2.2,
            x_label="g_Na (mS/cm²)",
        ),
        Section(
            "The model either side of the cliff",
            panels=[_lines("v (mV)", *traces)],
            panel_inches=2.2,
            x_label="time (ms)",
        ),
    ]
    findings = [
        Finding(
            "median step in the cost, over the largest",
            np.median(np.abs(np.diff(cost))) / abs(np.diff(cost)[edge]),
            0.05,
        ),
        Finding(
            "spikes below the cliff, over spikes above",
            count_spikes(below) / max(count_spikes(above), 1e-9),
            0,
        ),
    ]
    return sections, findings


def convergence(observe: Observe) -> Outcome:
    """The augmented observer finds all seven parameters of a Hodgkin-Huxley cell."""
    cell, guess, settings = load_model("hh"), setups.hh_guess(True), setups.hh_settings(True)
    run = observe(setups.hh_recording(600, _FAST_HZ), guess, settings)
    truth, times = cell.parameters, np.linspace(0, 200, 401)
    exact = solve_observer(
        cell.neurons[0],
        guess.neurons[0],
        setups.hh_input,
        setups.HH_START,
        times,
        alpha=0.1,
        beta=1.0,
        augmented=True,
        rtol=1e-7,
    ).estimates

    # The paper plots θ̂ = (1, g_Na, g_K, g_L)/c. The true c is 1, so θ has the model's values.
    theta = np.column_stack(list(run.trajectory.values()))
    theta[:, 1:4] /= theta[:, :1]
    theta[:, 0] = 1 / theta[:, 0]
    labels = ["1/c", "g_Na/c", "g_K/c", "g_L/c", "ρ_m (mV)", "ρ_h (mV)", "ρ_n (mV)"]
    panels = []
    for i, name in enumerate(run.trajectory):
        names = ("fixed step", "continuous", "true") if i == 1 else ("", "", "")
        fixed, continuous = (
            (run.time_ms, theta[:, i], "-", names[0]),
            (times, exact[:, i], "--", names[1]),
        )
        panels.append(
            _lines(labels[i], fixed, continuous, (run.time_ms, truth[name], "k:", names[2]))
        )

    late = run.time_ms >= 400
    worst = max(np.abs(x[late] / truth[name] - 1).max() for name, x in run.trajectory.items())
    at_200 = np.array([np.interp(200, run.time_ms, column) for column in theta.T])
    findings = [
        Finding("largest relative error from 400 ms on", worst, 0.01),
        Finding(
            "distance from the continuous observer at 200 ms",
            np.abs(at_200 / exact[-1] - 1).max(),
            0.01,
        ),
    ]
    return [Section("", panels=panels, columns=2, x_label="time (ms)")], findings


def noise(observe: Observe) -> Outcome:
    """Lower gains trade speed for calm. The noise has the density of 2 mV drawn every 1 µs."""
    recording = setups.hh_recording(8000, 50_000.0, noise_mv=2 * np.sqrt(50_000 / 1e6))
    tunings = {
        "α = 0.1, β = 1, γ = 1": {},
        "α = 0.0001, β = 10, γ = 0.1": {"alpha": 1e-4, "beta": 10.0, "gamma": 0.1, "p0": 10.0},
    }
    sections, tails = [], []
    for title, gains in tunings.items():
        run = observe(recording, setups.hh_guess(True), setups.hh_settings(True, **gains))
        t, theta = run.time_ms / 1000, run.trajectory["g_Na"] / run.trajectory["c"]
        panel = _lines(
            "g_Na/c", (t, theta, "-", "estimate"), (t, 120.0, "k:", "true"), limits=(0, 200)
        )
        sections.append(Section(title, panels=[panel]))
        tails.append(theta[t > 7])
    findings = [
        Finding(
            "swing of g_Na/c with low gains, over that with high",
            tails[1].std() / tails[0].std(),
            0.5,
        ),
        Finding("relative error of g_Na/c with low gains", abs(tails[1].mean() / 120 - 1), 0.15),
    ]
    return sections, findings


def half_centre(observe: Observe) -> Outcome:
    """The output-error observer tracks calcium in a half-centre oscillator under modulation."""
    truth = load_model("hco").parameters
    recordings = [setups.hco_recording(seed) for seed in (None, 1, 2, 3, 4, 5)]
    clean, *noisy = (observe(recording, setups.hco_guess(), None) for recording in recordings)

    def error(run: Run, *currents: str) -> float:
        """The worst of both cells: at the end, or for calcium in rms over the last 7.5 s."""
        late = run.time_ms > 2500
        ramp = setups.calcium_ramp(run.time_ms[late])
        return max(
            np.sqrt(np.mean((x[late] / ramp - 1) ** 2))
            if "Ca" in currents
            else abs(x[-1] / truth[name] - 1)
            for name, x in run.trajectory.items()
            if name.rpartition("_")[2] in currents
        )

    # The cells stop alternating at the top of the ramp, so the fit is frozen halfway up it.
    row = len(clean.sample) // 2
    frozen = fitted(clean.model, {name: x[row] for name, x in clean.trajectory.items()})
    actual = load_model("hco").with_values({"g_Ca": float(setups.calcium_ramp(clean.time_ms[row]))})
    free, real = (simulate(model or clean.model, duration_ms=8000) for model in (frozen, actual))
    findings = [
        Finding(
            "clean: error of the fixed conductances", error(clean, "Na", "K", "GABA", "L"), 0.02
        ),
        Finding("clean: rms error of calcium", error(clean, "Ca"), 0.07),
        Finding(
            "noisy: median error of g_Na and g_K",
            float(np.median([error(x, "Na", "K") for x in noisy])),
            0.15,
        ),
        Finding(
            "noisy: median rms error of calcium",
            float(np.median([error(x, "Ca") for x in noisy])),
            0.2,
        ),
        Finding(
            "fitted model: error of the burst period",
            abs(setups.burst_period_ms(free) / setups.burst_period_ms(real) - 1),
            0.2,
        ),
    ]

    def voltages(recording: Recording, label: str) -> Panel:
        def draw(axes: "Axes") -> None:
            draw_trace(axes, overview_of(recording).v)
            axes.set_ylabel(label)

        return draw

    def estimates(name: str, top: float) -> Panel:
        t = noisy[0].time_ms
        true = setups.calcium_ramp(t) if name == "g_Ca" else truth["cell1." + name]
        lines = [
            (t / 1000, noisy[0].trajectory[f"{cell}.{name}"], "-", cell)
            for cell in ("cell1", "cell2")
        ]
        return _lines(f"{name} (mS/cm²)", *lines, (t / 1000, true, "k:", "true"), limits=(0, top))

    tops = {"g_Ca": 0.25, "g_Na": 100.0, "g_K": 100.0, "g_GABA": 12.0}
    tracked = [voltages(recordings[1], "v (mV)"), *(estimates(*item) for item in tops.items())]
    own = [voltages(real, "true (mV)"), voltages(free, "fitted (mV)")]
    sections = [
        Section("With 2 mV of noise and 1% mismatch", panels=tracked, panel_inches=1.3),
        Section(
            "Running free, with the values at 5 s (fitted to clean data)",
            panels=own,
            panel_inches=1.3,
        ),
    ]
    return sections, findings


EXPERIMENTS = {
    "cliff": ("The cliff in the output-error cost", cliff),
    "convergence": ("Hodgkin-Huxley convergence, at 200 kHz", convergence),
    "noise": ("Two tunings under noise", noise),
    "half-centre": ("A half-centre oscillator under neuromodulation", half_centre),
}
