"""Somebody else's estimator for `hh` at 20 kHz. It runs on MicroPython, without gbar."""

from math import exp

STEP_MS, E_NA, E_K, E_L = 0.05, 55, -77, -54.4
GATES = (  # rho, kappa, tau_min, tau_max, zeta, chi
    (-40, 9, 0.04, 0.5, -38, 30),
    (-62, -7, 1.2, 8.6, -67, 20),
    (-53, 15, 1.1, 5.8, -79, 50),
)


def relaxed(w, v, gate, ms):
    rho, kappa, tau_min, tau_max, zeta, chi = gate
    steady = 1 / (1 + exp((rho - v) / kappa))
    tau = tau_min + (tau_max - tau_min) * exp(-(((v - zeta) / chi) ** 2))
    return steady + (w - steady) * exp(-ms / tau)


class Observer:
    def __init__(self):
        start = (1, 120, 36, 0.3)
        self.normal = [[(i == j) / x**2 for j in range(4)] + [1 / x] for i, x in enumerate(start)]

    def restart(self):
        self.last = None
        self.smooth = [0] * 5  # both sides of the equation, low-passed over 1 ms

    def update(self, v, u):
        if self.last:
            v0, u0, (m, h, n) = self.last
            mid = (v + v0) / 2
            row = (u0, m**3 * h * (E_NA - mid), n**4 * (E_K - mid), E_L - mid, (v - v0) / STEP_MS)
            self.smooth = [x + STEP_MS * (row[j] - x) for j, x in enumerate(self.smooth)]
            for i, sums in enumerate(self.normal):
                for j, x in enumerate(self.smooth):
                    sums[j] += self.smooth[i] * x
        gates = self.last[2] if self.last else [relaxed(0, v, gate, 1e3) for gate in GATES]
        self.last = v, u, [relaxed(gates[i], v, gate, STEP_MS) for i, gate in enumerate(GATES)]

    def estimates(self):
        rows = [list(sums) for sums in self.normal]
        for i in range(4):
            rows[i] = [x / rows[i][i] for x in rows[i]]
            for k in range(4):
                rows[k] = [x - (k != i) * rows[k][i] * rows[i][j] for j, x in enumerate(rows[k])]
        c = 1 / rows[0][4]
        return {"c": c, "g_Na": c * rows[1][4], "g_K": c * rows[2][4], "g_L": c * rows[3][4]}
