"""The first-order filters that the error e and its sensitivities S pass through."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gbar_core.arithmetic import Exact, Scalar, Signal, Swap, Vector


class Filter:
    """dx/dt = −λx + f + held, where `held` is constant over each step.

    It is stiff, so it takes the trapezoidal rule, which is stable at any step. In units of
    h/2 it needs one word of state, the carry. `total` sums x over the period.
    """

    def __init__(self, name: str, xp: "Exact") -> None:
        self.name, self.xp = name, xp
        self.carry: Scalar = 0.0
        self.total: Scalar = 0.0

    def exchange(self, swap: "Swap") -> None:
        self.carry = swap("carry." + self.name, self.carry)
        self.total = swap("total." + self.name, self.total)

    def start(self) -> None:
        self.carry = self.total = 0.0

    def run(self, dampings: "Signal", fs: "Signal", twice_held: "Signal" = 0.0) -> "Signal":
        """Return x. A damping is 1/(1 + λh/2)."""
        carry, course = self.carry, []
        for damping, f, both_ends in self.xp.each(dampings, fs, twice_held):
            carry = carry + both_ends
            x = (carry + f) * damping
            carry = x * 2.0 - carry
            course.append(x)
        signal = self.xp.named(self.xp.signal(course), "filtered", self.name)
        self.carry = carry
        self.total += self.xp.total(signal)
        return signal

    def harvest(self) -> "Scalar":
        total, self.total = self.total, 0.0
        return total


class BlockFilter(Filter):
    """The same filter, for array signals and a damping that is constant over each block.

    It is then linear, so a block of samples takes two matrix products instead of a loop. `run`
    returns only the last x.
    """

    def __init__(self, name: str, xp: "Exact", responses: "dict[bool, list[Vector]]") -> None:
        super().__init__(name, xp)
        self.responses = responses

    def run(self, dampings: "Signal", fs: "Signal", twice_held: "Signal" = 0.0) -> "Signal":
        xp, (of_f, of_held) = self.xp, self.responses[bool(dampings)]
        held = xp.varies(twice_held)
        first = of_f.shape[1] - len(twice_held if held else fs)
        if first:
            of_f, of_held = of_f[:, first:], of_held[:, first:]
        ends = of_held[:, 0] * self.carry
        if xp.varies(fs):
            ends = ends + xp.dot(of_f, fs)
        if held:
            ends = ends + xp.dot(of_held, twice_held)
        self.carry = ends[1]
        self.total += ends[2]
        return ends[:1]


def impulse_responses(xp: "Exact", damping: float, longest: int) -> "list[Vector]":
    """A `Filter`'s own responses to f and to `twice_held`, for blocks of up to `longest` samples.

    Each holds the last x, the carry and the total, with a column for each sample's unit input.
    """
    responses = []
    for f in (1.0, 0.0):
        probe, columns = Filter("", xp), []
        for k in range(longest):
            x = probe.run(damping, xp.vector([0.0 if k else f]), 0.0 if k else 1.0 - f)
            columns.append([x[0], probe.carry, probe.total])
        responses.append(xp.vector([[column[i] for column in reversed(columns)] for i in range(3)]))
    return responses
