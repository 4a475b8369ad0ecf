"""The cells, inputs and starting guesses of the paper's section V."""

import dataclasses

import numpy as np

from gbar._models import load_model
from gbar._models.model import Model, kind_of
from gbar._models.settings import Settings
from gbar._recordings.recording import Floats, Recording
from gbar._simulator.cell import Cell
from gbar._simulator.simulate import simulate

HH_START = (-30.0, 0.5, 0.5, 0.5)  # v, m, h, n
HCO_DURATION_MS = 10_000.0


def hh_input(t_ms: "Floats | float") -> Floats:
    """The paper prints only the sine. Without the 10 the cell fires once, and nothing converges."""
    return 10 + np.sin(2 * np.pi * np.asarray(t_ms) / 10)


def hh_guess(augmented: bool) -> Model:
    """θ̂(0) = (2, 78, 78, 10), and η̂(0) = −20 mV."""
    rhos = dict.fromkeys(("rho_m", "rho_h", "rho_n"), -20.0) if augmented else {}
    return load_model("hh").with_values({"c": 0.5, "g_Na": 39, "g_K": 39, "g_L": 5} | rhos)


def hh_settings(augmented: bool, **changes: object) -> Settings:
    model = hh_guess(augmented)
    bounds = {f"g_{name}": (0, 200 * model.neurons[0].c) for name in ("Na", "K", "L")}
    gains = {"alpha": 0.1, "beta": float(augmented), "gamma": 1.0, "p0": 1.0, "safeguards": False}
    learn = ["half-activations"] * augmented
    return Settings.from_dict(gains | {"learn": learn, "bounds": bounds} | changes)


def hh_recording(duration_ms: float, rate_hz: float, noise_mv: float = 0.0) -> Recording:
    cell = Cell(load_model("hh"), rate_hz)
    cell.x[:] = HH_START
    u = hh_input((np.arange(round(duration_ms / cell.h) + 1) + 0.5) * cell.h)[:, None]
    noise = noise_mv * np.random.default_rng(0).standard_normal(u.shape)
    return Recording(cell.advance(u) + noise, u, rate_hz, source="the paper's cell")


def calcium_ramp(t_ms: Floats) -> Floats:
    return 0.11 + 0.07 / (1 + np.exp(-(t_ms - HCO_DURATION_MS / 2) / 1250))


def hco_guess() -> Model:
    return load_model("hco").with_values({"g_Na": 80, "g_K": 80, "g_Ca": 1, "g_L": 1, "g_GABA": 10})


def hco_recording(seed: int | None) -> Recording:
    """With a seed: 2 mV of noise, and each kinetic parameter up to 1% off the model's."""
    model = load_model("hco")
    if seed is not None:
        rng = np.random.default_rng(seed)
        kinetic = {k: x for k, x in model.parameters.items() if kind_of(k) not in ("c", "g", "E")}
        model = model.with_values({k: x * rng.uniform(0.99, 1.01) for k, x in kinetic.items()})
    return simulate(
        dataclasses.replace(model, name="half-centre"),
        duration_ms=HCO_DURATION_MS,
        conductances={"g_Ca": calcium_ramp},
        noise_mv=0.0 if seed is None else 2.0,
        seed=seed or 0,
    )


def burst_period_ms(recording: Recording) -> float:
    """The mean time for a half-centre's spiking to pass to the other cell and back."""
    v = recording.v
    samples, cells = np.nonzero((v[:-1] < 0) & (v[1:] >= 0))
    onsets = samples[1:][np.diff(cells) != 0] * 1000 / recording.rate_hz
    return float(np.mean(onsets[2:] - onsets[:-2])) if len(onsets) > 2 else np.inf
