"""The observer's cost on the host, for rings of 2 to 100 neurons with a synapse each."""

import dataclasses

from timing import samples_per_second

import gbar
from gbar._estimation.scaling import design_for
from gbar._kernels.kernel import Kernel


def ring(size: int) -> gbar.Model:
    hco = gbar.load_model("hco")

    def cell(i: int) -> gbar.Neuron:
        base = hco.neurons[i % 2]
        source = f"n{(i + 1) % size}"
        currents = [
            dataclasses.replace(c, presynaptic=c.presynaptic and source) for c in base.currents
        ]
        return dataclasses.replace(base, name=f"n{i}", currents=currents)

    return dataclasses.replace(hco, neurons=[cell(i) for i in range(size)])


def main() -> None:
    print("neurons  operations per neuron-sample  ns per neuron-sample")
    for size in (2, 10, 30, 100):
        model = ring(size)
        recording = gbar.simulate(model, duration_ms=200)
        kernel = Kernel(design_for(recording, model), "float32")
        ns = 1e9 / samples_per_second(kernel, recording) / size
        operations = sum(kernel.program.operations_per_sample().values()) / size
        print(f"{size:7}  {operations:28.1f}  {ns:20.1f}")


if __name__ == "__main__":
    main()
