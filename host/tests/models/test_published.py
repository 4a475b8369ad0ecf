"""Models against their equations, typed out again here and solved by scipy."""

import os
from math import exp, log
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint

import gbar

STORED = Path(__file__).parents[1] / "stored"
H = 0.05


def logistic(x):
    return 1 / (1 + exp(-x))


def rates(alpha, beta):
    return alpha / (alpha + beta), 1 / (alpha + beta)


def wang_buzsaki(v, w):
    """Like the others: the outward current, and each state's target and time constant."""
    h, n = w
    m, _ = rates(0.1 * (v + 35) / (1 - exp(-(v + 35) / 10)), 4 * exp(-(v + 60) / 18))
    return 35 * m**3 * h * (v - 55) + 9 * n**4 * (v + 90) + 0.1 * (v + 65), [
        rates(5 * 0.07 * exp(-(v + 58) / 20), 5 * logistic((v + 28) / 10)),
        rates(0.05 * (v + 34) / (1 - exp(-(v + 34) / 10)), 0.625 * exp(-(v + 44) / 80)),
    ]


def pospischil(v, w, g_k=5, g_m=0.07, g_l=0.1):
    m, h, n, p = w
    potassium = (g_k * n**4 + g_m * p) * (v + 100)
    return 50 * m**3 * h * (v - 50) + potassium + g_l * (v + 70), [
        rates(
            0.32 * (v + 42) / (1 - exp(-(v + 42) / 4)), 0.28 * (v + 15) / (exp((v + 15) / 5) - 1)
        ),
        rates(0.128 * exp(-(v + 38) / 18), 4 * logistic((v + 15) / 5)),
        rates(0.032 * (v + 40) / (1 - exp(-(v + 40) / 5)), 0.5 * exp(-(v + 45) / 40)),
        (logistic((v + 35) / 10), 1000 / (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20))),
    ]


def fast_spiking(v, w):
    return pospischil(v, w, g_k=10, g_m=0, g_l=0.15)


def connor_stevens(v, w):
    m, h, n, a, b = w
    currents = 120 * m**3 * h * (v - 55) + 20 * n**4 * (v + 72) + 47.7 * a**3 * b * (v + 75)
    a_cubed = 0.0761 * exp(0.0314 * (v + 94.22)) * logistic(-0.0346 * (v + 1.17))
    return currents + 0.3 * (v + 17), [
        rates(0.38 * (v + 29.7) / (1 - exp(-(v + 29.7) / 10)), 15.2 * exp(-0.0556 * (v + 54.7))),
        rates(0.266 * exp(-(v + 48) / 20), 3.8 * logistic((v + 18) / 10)),
        rates(0.02 * (v + 45.7) / (1 - exp(-(v + 45.7) / 10)), 0.25 * exp(-(v + 55.7) / 80)),
        (a_cubed ** (1 / 3), 0.3632 + 1.158 * logistic(-0.0497 * (v + 55.96))),
        (logistic(-0.0688 * (v + 53.3)) ** 4, 1.24 + 2.678 * logistic(-0.0624 * (v + 50))),
    ]


def stg(v, w):
    def s(offset, width):
        return logistic((v + offset) / width)

    m, h, mt, ht, ms, hs, ma, ha, mc, mk, mh, ca = w
    calcium = (2.5 * mt**3 * ht + 6 * ms**3 * hs) * (v - 12.2 * log(3000 / ca))
    potassium = (50 * ma**3 * ha + 5 * mc**4 + 100 * mk**4) * (v + 80)
    others = 100 * m**3 * h * (v - 50) + 0.05 * mh * (v + 20) + 0.05 * (v + 50)
    return calcium + potassium + others, [
        (s(25.5, 5.29), 2.64 - 2.52 * s(120, 25)),
        (s(48.9, -5.18), 1.34 * s(62.9, 10) * (1.5 + s(34.9, -3.6))),
        (s(27.1, 7.2), 43.4 - 42.6 * s(68.1, 20.5)),
        (s(32.1, -5.5), 210 - 179.6 * s(55, 16.9)),
        (s(33, 8.1), 2.8 + 14 / (exp((v + 27) / 10) + exp(-(v + 70) / 13))),
        (s(60, -6.2), 120 + 300 / (exp((v + 55) / 9) + exp(-(v + 65) / 16))),
        (s(27.2, 8.7), 23.2 - 20.8 * s(32.9, 15.2)),
        (s(56.9, -4.9), 77.2 - 58.4 * s(38.9, 26.5)),
        (ca / (ca + 3) * s(28.3, 12.6), 180.6 - 150.2 * s(46, 22.7)),
        (s(12.3, 11.8), 14.4 - 12.8 * s(28.3, 19.2)),
        (s(75, -5.5), 2 / (exp(-(v + 169.7) / 11.6) + exp((v - 26.7) / 14.3))),
        (0.05 - 14.96 * calcium * 0.628, 200),  # 0.628 nA for each µA/cm²
    ]


def stored_cell(v, w):
    h, n, mc, hc, k, lag, ca = w
    calcium = 10 * mc**2 * hc * (v - 0.0430867 * 305.15 * log(2000 / ca))
    sodium = 2000 * logistic((v + 35) / 9) ** 3 * h * (v - 55)
    others = (600 * n**3.5 + 10 * k) * (v + 90) + 5 * (v + 65) + 20 * (v - lag)
    return calcium + sodium + others, [
        rates(3 * 0.07 * exp(-(v + 58) / 20), 3 * logistic((v + 28) / 10)),
        rates(0.03 * (v + 34) / (1 - exp(-(v + 34) / 10)), 0.4 * exp(-(v + 44) / 80)),
        (logistic((v + 20) / 7), 2),
        (logistic(-(v + 40) / 8), 20 * exp(min(v + 50, 0) / 40)),
        (ca / (ca + 2) * logistic((v + 60) / 20), 5 + 20 / (1 + ca)),
        (v, 4),
        (0.1 - 0.05 * calcium, 50),
    ]


def solved(equations, v0, gates, u, duration_ms=1000, c=1, ca=()):
    def slope(x, _):
        v, *w = x.tolist()
        outward, kinetics = equations(v, w)
        return [(u - outward) / c, *((a - b) / t for b, (a, t) in zip(w, kinetics, strict=True))]

    start = [target for target, _ in equations(v0, [0] * gates + [*ca])[1][:gates]]
    times = np.arange(round(duration_ms / H)) * H
    return odeint(slope, [v0, *start, *ca], times, rtol=1e-9, atol=1e-9)[:, 0]


def spike_times(v):
    k = np.flatnonzero((v[:-1] < -10) & (v[1:] >= -10))
    return H * (k + (-10 - v[k]) / (v[k + 1] - v[k]))


def assert_same_spikes(model, u, expected):
    got = spike_times(gbar.simulate(model, stimulus=u, duration_ms=1000).v)
    assert len(got) > 10
    np.testing.assert_allclose(got, spike_times(expected), atol=0.1, rtol=0)


@pytest.mark.parametrize(
    ("name", "equations", "v0", "gates", "u", "ca"),
    [
        ("wang-buzsaki", wang_buzsaki, -65, 2, 1, []),
        ("pospischil", pospischil, -70, 4, 3, []),
        ("connor-stevens", connor_stevens, -68, 5, 10, []),
        ("stg", stg, -55, 11, 0, [0.05]),
    ],
)
def test_a_built_in_cell_fires_as_its_equations_do(name, equations, v0, gates, u, ca):
    assert_same_spikes(name, u, solved(equations, v0, gates, u, ca=ca))


@pytest.mark.parametrize(
    ("name", "equations", "diameter_um"), [("RS", pospischil, 96), ("FS", fast_spiking, 67)]
)
def test_a_public_neuroml_cell_fires_as_its_equations_do(name, equations, diameter_um):
    if not (folder := os.environ.get("GBAR_POSPISCHIL")):
        pytest.skip("set GBAR_POSPISCHIL to a checkout of Open Source Brain's Pospischil cells")
    path = Path(folder, "NeuroML2", "cells", name, f"{name}.cell.nml")
    picoamps = 4 * np.pi * diameter_um**2 / 100
    assert_same_spikes(path, picoamps, solved(equations, -70, 4, 4))


def test_the_stored_format_2_file_means_what_it_did():
    membrane = solved(stored_cell, -65, 6, 300, duration_ms=100, c=50, ca=[0.1])
    drop = 5e-3 * 300 * (1 - np.exp(-np.arange(2000) * H / 0.2))
    recording = gbar.simulate(STORED / "model-2.toml", stimulus=300, duration_ms=100)
    assert len(spike_times(membrane)) > 3
    np.testing.assert_allclose(recording.v, membrane + drop, atol=0.05)
