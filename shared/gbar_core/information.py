"""The covariance P, kept as P⁻¹ = UᵀDU with U unit upper triangular and D diagonal.

Row i is an equation U_i·δ = z_i with weight d_i, about the step δ from θ̂ to the least-squares
optimum. New equations are rotated in without square roots (Gentleman, 1973). Weights are only
added and scaled, never subtracted, so P stays positive definite in any arithmetic. They are
also largest once the estimates have converged, which is when fixed point most needs its bits.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gbar_core.arithmetic import Exact, Scalar, Swap, Vector

    Equation = tuple[Scalar, Vector, Scalar]  # weight, coefficients, right-hand side

KEPT = 1 / 32


def _rotate(kept: "Equation", other: "Equation", pivot: "Scalar") -> "tuple[Equation, Equation]":
    """Eliminate an unknown from `other`, where it has coefficient `pivot` (in `kept` it has 1).

    The two equations returned have the same weighted sum of squared errors as the two given.
    """
    d, row, z = kept
    weight, x, e = other
    weighted = weight * pivot
    total = d + weighted * pivot
    gain = weighted / total
    x = x - row * pivot
    e = e - z * pivot
    row = row + x * gain
    z = z + e * gain
    weight = weight * (d / total)
    return (total, row, z), (weight, x, e)


class Information:
    """What the data have said so far about each parameter, starting from P(0)⁻¹ = diag(prior)."""

    def __init__(
        self, names: "list[str]", prior: "list[float]", lagging: bool, xp: "Exact"
    ) -> None:
        self.names, self.xp = names, xp
        self.lowest = [d * KEPT for d in prior]
        self.floor: list[Scalar] = self.lowest.copy()
        self.lagging = lagging  # whether bounds can keep θ̂ from the optimum, so that z persists
        self.n = n = len(names)
        self.zero = xp.vector([0.0] * n)
        self.rows: list[Equation] = [
            (prior[i], xp.vector([float(i == j) for j in range(n)]), 0.0) for i in range(n)
        ]

    def exchange(self, swap: "Swap") -> None:
        for i, name in enumerate(self.names):
            d, row, z = self.rows[i]
            d, self.floor[i] = swap("d." + name, d), swap("floor." + name, self.floor[i])
            upper = [swap(f"U.{name}.{self.names[j]}", row[j]) for j in range(i + 1, self.n)]
            z = swap("z." + name, z) if self.lagging else 0.0
            self.rows[i] = d, self.xp.vector([0.0] * i + [1.0] + upper), z

    def forget(self, share: "Scalar", bounded: bool) -> None:
        """P ← P/(1 − share). If `bounded`, each weight keeps the share KEPT of its highest value.

        So a parameter that is no longer excited, such as a silent neuron's synapse, stays where
        it was while the others go on adapting.
        """
        for i, (d, row, z) in enumerate(self.rows):
            if bounded:
                self.floor[i] = self.xp.maximum(self.floor[i], d * KEPT)
            d = d - d * share
            self.rows[i] = self.xp.maximum(d, self.floor[i]) if bounded else d, row, z

    def lower_floors(self, share: "Scalar") -> None:
        """Let `forget` take a further share, of what has proved to be wrong."""
        self.floor = [x - (x - lowest) * share for x, lowest in zip(self.floor, self.lowest)]

    def inflate(self, deviation: "Scalar") -> None:
        """P ← P + deviation²·I: each parameter takes a random step, which is then eliminated."""
        for j in range(self.n):
            step: Equation = 1.0, self.zero, 0.0
            for i in range(j, -1, -1):
                step, self.rows[i] = _rotate(step, self.rows[i], self.rows[i][1][j] * deviation)

    def absorb(self, weight: "Scalar", x: "Vector", e: "Scalar") -> "Scalar":
        """Add the equation x·δ = e. Return the rise in the least weighted squared error."""
        new = weight, x, e
        for i in range(self.n):
            self.rows[i], new = _rotate(self.rows[i], new, new[1][i])
        return new[0] * new[2] * new[2]

    def solve(self) -> "Vector":
        """Take the step δ = U⁻¹z to the optimum."""
        delta = self.zero.copy()
        for i in range(self.n - 1, -1, -1):
            d, row, z = self.rows[i]
            delta[i] = z - self.xp.dot(row, delta)
            self.rows[i] = d, row, 0.0
        return delta

    def descend(self, lowest: "list[Scalar | None]") -> "Vector":
        """Take a step δ ≥ `lowest` towards the optimum, by one sweep of coordinate descent.

        What is left of the way stays in z, so that successive sweeps converge.
        """
        xp = self.xp
        d = xp.vector([row[0] for row in self.rows])
        z = xp.vector([row[2] for row in self.rows])
        delta = []
        for j in range(self.n):
            column = xp.vector([row[1][j] for row in self.rows])
            weighted = column * d
            step = xp.dot(weighted, z) / xp.dot(weighted, column)
            if lowest[j] is not None:
                step = xp.maximum(step, lowest[j])
            z = z - column * step
            delta.append(step)
        self.rows = [(row[0], row[1], z[i]) for i, row in enumerate(self.rows)]
        return xp.vector(delta)
