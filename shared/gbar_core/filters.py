"""The first-order filters that the error e and its sensitivities S pass through."""

from gbar_core.arithmetic import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gbar_core.arithmetic import Array, Exact, Scalar, Signal, Swap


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
    """The same filter, for array signals and a damping that is either 0 or one constant.

    It is then linear, so a block of samples takes a matrix product instead of a loop. `run`
    returns only the last x.
    """

    def __init__(self, name: str, xp: "Exact", responses: "list[Responses]") -> None:
        super().__init__(name, xp)
        self.responses = responses  # with the damping at 0, and at its constant

    def run(self, dampings: "Signal", fs: "Signal", twice_held: "Signal" = 0.0) -> "Signal":
        forced, held = isinstance(fs, np.ndarray), isinstance(twice_held, np.ndarray)
        responses = self.responses[1 if dampings else 0]
        of_f, of_held, of_carry = responses.of(len(fs if forced else twice_held))
        ends = np.dot(of_f, fs) if forced else np.dot(of_held, twice_held)
        x, carry, total = ends + np.dot(of_held, twice_held) if forced and held else ends
        before = self.carry
        self.carry = carry + before * of_carry[1]
        self.total += total + before * of_carry[2]
        return [x + before * of_carry[0]]


class Responses:
    """A `Filter`'s own last x, carry and total, after blocks of up to `longest` samples."""

    def __init__(self, xp: "Exact", damping: float, longest: int) -> None:
        self.matrices = []  # with a column for a unit f, or `twice_held`, at each sample
        for f in (1.0, 0.0):
            probe, columns = Filter("", xp), []
            for k in range(longest):
                x = probe.run(damping, xp.vector([0.0 if k else f]), 0.0 if k else 1.0 - f)
                columns.append([x[0], probe.carry, probe.total])
            self.matrices.append(xp.vector([[c[i] for c in reversed(columns)] for i in range(3)]))
        self.of_carry = columns  # which enters just as the first `twice_held` does

    def of(self, count: int) -> "tuple[Array, Array, list[Scalar]]":
        """The responses to f, to `twice_held` and to the carry, over `count` samples."""
        of_f, of_held = self.matrices
        if count < len(self.of_carry):
            of_f, of_held = of_f[:, -count:], of_held[:, -count:]
        return of_f, of_held, self.of_carry[count - 1]
