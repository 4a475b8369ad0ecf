"""Plants a conductance halfway through a real recording, and scores how it is tracked.

    python tools/planted.py cell.toml RECORDING [--until 3s]

A cell that gave v under u is exactly a cell with an extra g·(gates) under u + g·(gates)·(v − E).
So the truth is known on real data. Each change is taken against the run with nothing planted.
"""

import argparse
import warnings

import numpy as np

import gbar
from gbar._models.passive import MV_PER_UNIT
from gbar._recordings.recording import Floats
from gbar._support.quantities import parse_duration_ms

SHARES = {"L": 1.0, "K": 0.5}  # of the fitted conductance


def planted(recording: gbar.Recording, model: gbar.Model, name: str, g: float) -> gbar.Recording:
    (neuron,), h = model.neurons, 1000 / recording.rate_hz
    current = next(x for x in neuron.currents if x.name == name)
    mv_per_u = model.parameters.get("R_e", 0) * MV_PER_UNIT[model.u_unit]

    def filtered(u: Floats) -> Floats:
        tau = neuron.electrode.tau if neuron.electrode else 0
        return relaxed(np.append(u[0], u[:-1]), np.full(len(u), -np.expm1(-h / max(tau, 1e-9))))

    v = recording.v - mv_per_u * filtered(recording.u)
    middle = np.append((v[1:] + v[:-1]) / 2, v[-1])
    extra = g * (middle - current.reversal) * (np.arange(len(v)) >= len(v) // 2)
    for gate in current.gates:
        extra *= relaxed(gate.steady(v), -np.expm1(-h / gate.tau(v))) ** gate.power
    u = recording.u + extra
    return gbar.Recording(v + mv_per_u * filtered(u), u, recording.rate_hz, recording.u_unit)


def relaxed(targets: Floats, shares: Floats) -> Floats:
    x, course = float(targets[0]), []
    for target, share in zip(targets.tolist(), shares.tolist(), strict=True):
        course.append(x := x + share * (target - x))
    return np.array(course)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("recording")
    parser.add_argument("--until", type=parse_duration_ms, help="leave out a silent end")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gbar.GbarWarning)
    model, recording = gbar.load_model(args.model), gbar.read(args.recording)
    recording = recording.part(0, args.until and round(args.until * recording.rate_hz / 1000))
    plain = gbar.estimate(recording, model).estimates
    print(
        "nothing planted, over the fit:",
        *(f"{k} {x / model.parameters[k]:.2f}" for k, x in plain.items()),
    )
    for name, share in SHARES.items():
        g = share * model.parameters[f"g_{name}"]
        found = gbar.estimate(planted(recording, model, name, g), model).estimates
        if f"g_{name}" not in found:
            print(f"g_{name} is not tracked")
            continue
        error = (found[f"g_{name}"] - plain[f"g_{name}"]) / g - 1
        others = (f"{k} {found[k] / x - 1:+.1%}" for k, x in plain.items() if k != f"g_{name}")
        print(f"g_{name} + {g:.3g}: found {error:+.1%} off; the others move by", *others)


if __name__ == "__main__":
    main()
