import contextlib
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gbar
from gbar._models import formulas, trees
from gbar._models.toml_file import parse_model

EVERYTHING = (Path(__file__).parents[1] / "stored" / "model-2.toml").read_text("utf-8")


def value(text, v):
    return trees.evaluate(trees.substitute(formulas.parse(text), {"v": "x"}), v)


def edited(old, new):
    assert old in EVERYTHING
    return parse_model(EVERYTHING.replace(old, new).encode(), "test")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-v^2 + 2^-1 + 2^3^2", -9 + 0.5 + 512),
        ("2·V − 1e-1 × 4", 5.6),
        ("tanh(v) + cosh(v) - sinh(v)", math.tanh(3) + math.exp(-3)),
        ("ln(v) + log(v) + sqrt(v) + abs(-v)", 2 * math.log(3) + 3**0.5 + 3),
        ("min(v, 1) + max(v, 10)", 11),
        ("1 if v < 3 else 2 if v <= 3 else 4", 2),
        ("1 if 0 < v < 2 or v ≥ 3 and v != 4 else 0", 1),
    ],
)
def test_a_formula_means_what_it_would_on_paper(text, expected):
    assert value(text, 3.0) == pytest.approx(expected)


ATOMS = st.sampled_from(["v", "0.5", "2.0", "-3.0", "1e-2"])
SHAPES = [
    *(f"{{}} {sign} {{}}" for sign in "+-*/"),
    *("({}) * ({})", "({}) / ({})", "{} - ({})", "-({})", "({})**2", "2**({})", "-{}"),
    *("tanh({})", "abs({})", "min({}, {})", "max({}, {})", "({} if v > -1 else {})"),
]
TEXTS = st.recursive(
    ATOMS, lambda x: st.builds(str.format, st.sampled_from(SHAPES), x, x), max_leaves=10
)


@given(TEXTS, st.floats(-5, 5))
def test_formulas_agree_with_python_and_survive_being_written(text, v):
    with contextlib.suppress(ArithmeticError):
        expected = pytest.approx(eval(text, {"v": v, "tanh": math.tanh}), rel=1e-6, abs=1e-9)
        if "tanh" not in text or "/" not in text:  # near 0, tanh is exact only absolutely
            assert value(text, v) == expected
    again = formulas.write(formulas.parse(text))
    np.testing.assert_array_equal(value(again, v), value(text, v))


PIECES = """v ca k 0 1 2 40 1e30 1e999 .5 + - * / ^ ( ) , < >= == if else and not is in for
exp( log( cosh( min( lambda __import__( await yield 1j True . ' " [ ] : ; # \\ */"""
WORDS = [
    *PIECES.split(),
    *("\n", "\0", "é", "v.real", "9" * 400, "(" * 300, "-" * 900, "cosh(" * 25),
]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join) | TEXTS | st.text(max_size=20))
def test_any_text_is_refused_or_becomes_numbers_and_known_operations(text):
    with contextlib.suppress(gbar.ModelError):
        gate = gbar.FormulaGate("w", {"steady": 0.5, "tau": f"1 + abs({text})"}, {"k": 2})
        speed = json.loads(json.dumps(gate.curves["speed"], allow_nan=False))
        for node in trees.nodes(speed):
            assert isinstance(node, float) or node == "x" or node[0] in trees.OPERATIONS


def test_nothing_is_executed(tmp_path):
    with pytest.raises(gbar.ModelError, match="character"):
        formulas.parse(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "text",
    [
        "(v + 35)/(1 - exp(-(v + 35)/10))",
        "1/(1 - exp(-0.1*v - 3.5))*(v + 35)",
        "(v + 35)*(1 - exp(-(v + 35)/10))^-1",
        "sqrt((v + 35)^2/(1 - exp(-(v + 35)/10))^2)",
    ],
)
def test_zero_over_zero_takes_its_limit(text):
    gate = gbar.FormulaGate("w", {"steady": 1, "tau": text})
    offsets = np.array([0, 1e-14, -1e-9, 1e-5, 0.019, -0.021, 1])
    x = offsets / 10
    np.testing.assert_allclose(gate.tau(offsets - 35), 10 + 5 * x + x * x / 1.2, rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.4*exp", "0.4exp", "K.gates.n.closing is .* not a formula"),
        ("0.4*exp", "0.4*exq", "calls exq.*Did you mean 'exp'"),
        ("V_h - 9", "V_H - 9", "uses 'V_H', which is no parameter. Did you mean 'V_h'"),
        ("0.4*exp", "0.4*" + "1*" * 1000 + "exp", "the limit is 2000"),
        ("0.4*exp(", "0.4*exp(" + "cosh(" * 12 + "v" + ")" * 12, "over 400 terms"),
        ("0.4*exp(", "0.4*exp(" + "-" * 40, "over 30 deep"),
        ("0.4*exp", "-0.4*exp", "n.opening, with closing, makes 1/τ -"),
        ("else 20", "else 1/(v + 10.1)^2 - 1", "Ca.gates.h.tau makes 1/τ"),
        ('"1/(1 + exp((v + 40)/8))"', '"1e-9/(v + 40.1)^2"', "steady state inf at v = -40.1 mV"),
        ("5 + 20/(1 + ca)", "5 + v^2*ca", "w.tau makes τ depend on both v and ca"),
        ("ca/(ca + 2)", "ca/(ca + exp(v/20))", "w.steady mixes v and ca"),
        ("tau = 2 }", "tau = 0 }", "Write `instantaneous = true`"),
        (", tau = 2 }", ", q10 = 1 }", "Ca.gates.m.tau is missing"),
        ("kappa = 7,", 'steady = "1",', "m.steady is given beside rho"),
        ("temperature = 32", "", "q10 needs the neuron's `temperature`"),
        ("gates.h.q10_temperature = 22", "", "q10_temperature is missing"),
        ("V_h = -53", "V_h = -53, V_x = 1", "parameters.V_x changes nothing"),
        ("V_h", "g_h", "parameters.g_h is named like one of gbar's own"),
        ('["Ca"]', '["CaL"]', "pool.currents has 'CaL'.*Did you mean 'Ca'"),
        (", outside = 2000", "", "Ca.reversal is Nernst's, which needs"),
        ("dendrite", "L", "two parameters named 'g_L'"),
        ("tau = 4", "tau = 0", "compartments.dendrite.tau is 0, but must be .* from 0.001"),
    ],
    ids=lambda x: x[:20],
)
def test_a_mistake_is_reported_with_its_key(old, new, message):
    with pytest.raises(gbar.ModelError, match=message):
        edited(old, new)


def test_every_parameter_can_be_set_and_saved(tmp_path):
    model = edited("c = 50", "c = 50.0")
    assert {"rho_Na_m", "rho_Ca_m", "tau_Ca_m", "rho_n", "V_h", "R_e"} <= model.parameters.keys()
    assert "E_Ca" not in model.parameters
    before = gbar.simulate(model, duration_ms=10).v
    for name, old in model.parameters.items():
        changed = model.with_values({name: 1.05 * old})
        assert changed.parameters[name] == pytest.approx(1.05 * old)
        assert np.any(gbar.simulate(changed, duration_ms=10).v != before), name
        changed.save(tmp_path / "cell.toml", comment="one\ntwo\x7f\rformat = 9")
        assert gbar.load_model(tmp_path / "cell.toml") == changed


def test_a_named_parameter_moves_every_gate_that_uses_it():
    model = gbar.load_model("pospischil")
    old, new = model.parameters, model.with_values({"V_T": -60}).parameters
    moves = [new[f"rho_{gate}"] - old[f"rho_{gate}"] for gate in "mhnp"]
    assert moves == pytest.approx([-5, -5, -5, 0], abs=0.01)


def test_rho_and_kappa_move_formulas_as_they_move_rates():
    v, moved = np.linspace(-100, 50, 31), {"rho": -45, "kappa": 12}
    rates = gbar.load_model("hh1952").neurons[0].gates[0]
    written = gbar.FormulaGate("m", rates.formulas).with_values(moved)
    for curve in ("steady", "tau"):
        expected = getattr(rates.with_values(moved), curve)(v)
        np.testing.assert_allclose(getattr(written, curve)(v), expected, rtol=1e-5)


def test_each_factor_of_a_steady_state_is_a_fraction():
    steady = "(2*ca/(1 + exp(-v/9))/(2*ca + 8))^2"
    gate = gbar.FormulaGate("w", {"steady": steady, "tau": 1})
    assert gate.steady(0.0, 4.0) == pytest.approx(1 / 16)
    assert trees.evaluate(gate.curves["calcium"], 1e3) == pytest.approx(1)
