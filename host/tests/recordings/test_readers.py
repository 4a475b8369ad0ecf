import contextlib
import datetime
import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gbar

K = np.arange(600)
V, U = np.round(-65 + 8 * np.sin(K / 30), 3), np.round(120 * np.cos(K / 50), 1)
CLEAN = "t (ms),v (mV),u (pA)\n" + "".join(
    f"{k * 0.05:.2f},{v},{u}\n" for k, v, u in zip(K, V, U, strict=True)
)


def table(header, *columns, form="{:.9g}"):
    return header + "".join(
        ",".join(map(form.format, row)) + "\n" for row in zip(*columns, strict=True)
    )


def assert_clean(recording, rate_hz=20_000):
    assert (recording.rate_hz, recording.u_unit) == (rate_hz, "pA")
    np.testing.assert_allclose([recording.v, recording.u], [V, U], rtol=1e-6, atol=1e-4)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="cell.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": table("Durée (µs),v (mV),u (µA)\n", K * 50, V, U * 1e-6).encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "titles and empty rows": "Cell 3, 21 C\n\n"
    + CLEAN.replace("\n", "\r\n").replace("\r\n1.00,", "\r\n,,\r\n1.00,"),
    "capitals, order and seconds": table(
        "I [NA],TIME [S],VM [V]\n", U / 1000, K / 20_000, V / 1000
    ),
    "a row of units": table("t,v,u\nms,mV,pA\n", K * 0.05, V, U),
    "stamps coarser than the step": table("t (ms),v (mV),u (pA)\n", np.round(K * 0.05, 1), V, U),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(saved, form):
    assert_clean(gbar.read(saved(FORMS[form])))


def test_rounded_stamps_give_the_round_rate(saved):
    assert_clean(
        gbar.read(saved(table("t (ms),v (mV),u (pA)\n", np.round(K / 30, 2), V, U))), 30_000
    )


@pytest.mark.parametrize(
    "header",
    ["t (ms),v (mV),u (pA),notes", "t （ms）,v （mV）,u （pA）", "t,v (mV),u (pA)\nms,-,-"],
)
def test_unusual_headers(saved, header):
    assert_clean(gbar.read(saved(header + CLEAN[CLEAN.index("\n") :])))


LINES = CLEAN.splitlines(keepends=True)
STEP = np.where(K > 300, 1.0, 0.0)
SURGE = STEP * (20 + 900 * np.exp(-np.abs(K - 301) / 3))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(f",{V[7]},", ",NaN,", 1), "line 9, column 2 is NaN"),
        (CLEAN.replace(f",{V[0]},", ",oops,", 1), "line 2, column 2 is 'oops'"),
        ("v (mV),u (pA)\n" + "-65.5,1\n" * 9 + "#N/A,1\n-65.5,1\n", "line 11, column 1 is '#N/A'"),
        ("t (ms),v (mV),u (pA)\n" + "0.1,(65),1\n" * 9, "column 2 is '.65.', not a plain number"),
        ("v (mV),u (pA)\nn/a,1\n" + "-65.5,1\n" * 9, "line 2, column 1 is 'n/a'"),
        (CLEAN[:-12], "truncated"),
        ("".join(LINES[:100] + LINES[101:]), "uneven.*resample_hz"),
        (table("t (ms),v (mV)\n", K, V), "no current.*`current`"),
        (table("t (ms),v,u (pA)\n", K, V, U), "v_unit"),
        (table("v (mV),u (pA)\n", V, U), "rate_hz"),
        (table("t (ms),a (mV),b (mV),u (pA)\n", K, V, V - 3, U), "v_channel"),
        (table("t (ms),v (mV),u (pA)\n", K / 5, -70 + 10 * STEP, SURGE), "voltage-clamp"),
        (table("t (ms),v (mV),u (pA)\n", K / 5, -70 + 90 * STEP, U), "voltage-clamp"),
        (table("t (ms),i (pA),suction (mmHg)\n", K, U, V), "voltage-clamp"),
        ("-65,123\n-64,5\n" * 9, "decimal=','"),
        ("", "no data"),
        (b"\x00\x01\x02" * 99, "neither text"),
    ],
    ids=lambda x: str(x)[-15:],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(gbar.RecordingError, match=message):
        gbar.read(saved(content))


@pytest.mark.parametrize(
    ("v", "u", "rate_hz", "message"),
    [
        (V / 1000, U, 2e4, "looks like volts"),
        (V, U / 1000, 2e4, "looks like nA"),
        (np.minimum(-65 + 150 * np.sin(K / 30) ** 20, 20), U, 2e4, "clipped at 20"),
        (np.where(K % 50 == 9, 20, V), U, 4e3, "too low"),
    ],
    ids=["volts", "nA", "clipped", "slow"],
)
def test_doubts_are_warnings(v, u, rate_hz, message):
    with pytest.warns(gbar.GbarWarning, match=message):
        gbar.read(v, current=u, rate_hz=rate_hz, v_unit="mV", u_unit="pA")


def test_separate_files_resampling_and_corrections(saved):
    v, u = saved(table("", V), "v.dat"), saved(table("", U / 1000), "u.dat")
    options = {"rate_hz": 2e4, "v_unit": "mV", "u_unit": "nA"}
    assert_clean(gbar.read(v, current=u, **options))
    corrected = gbar.read(v, current=u, bridge_mohm=10, junction_mv=14, **options)
    np.testing.assert_allclose(corrected.v[1:], V[1:] - 14 - U[:-1] / 100)
    with pytest.raises(gbar.RecordingError, match="unequal lengths"):
        gbar.read(v, current=saved(table("", U[:-1]), "short.dat"), **options)
    mended = gbar.read(saved("".join(LINES[:100] + LINES[101:])), resample_hz=2e4)
    np.testing.assert_allclose(mended.v, V, atol=0.01)


def test_networks_and_sweeps_survive_a_file(tmp_path):
    gbar.Recording(np.c_[V, V - 5], np.c_[U, -U], 2e4, "pA", sweep_starts=[0, 250]).to_csv(
        tmp_path / "a.csv"
    )
    assert gbar.read(tmp_path / "a.csv").sweep_starts == (0, 250)
    np.testing.assert_allclose(gbar.read(tmp_path / "a.csv", sweep=1).u, np.c_[U, -U][250:])


def test_numpy_files_neo_signals_and_atf(tmp_path, saved):
    import neo
    import quantities

    np.save(tmp_path / "a.npy", np.array([U, V + 0.0])[::-1].T[:, ::-1] * [3, 1])
    assert (
        gbar.read(tmp_path / "a.npy", rate_hz=2e4, v_unit="mV", u_unit="pA", v_channel=1).v[5]
        == V[5]
    )
    np.savez(tmp_path / "a.npz", v_mV=V, i_pA=U, rate_hz=2e4)
    assert_clean(gbar.read(tmp_path / "a.npz"))
    rate = 20 * quantities.kHz
    assert_clean(
        gbar.read(
            [
                neo.AnalogSignal(U / 1e3, "nA", sampling_rate=rate),
                neo.AnalogSignal(V / 1e3, "V", sampling_rate=rate),
            ]
        )
    )
    head = (
        'ATF\t1.0\n1\t5\n"Signals="\t"Im"\t"Vm"\t"Im"\t"Vm"\n"Time (s)"'
        + '\t"Trace (pA)"\t"Trace (mV)"' * 2
        + "\n"
    )
    assert_clean(
        gbar.read(
            saved(head + table("", K / 2e4, 0 * U, V - 9, U, V).replace(",", "\t"), "a.atf"),
            sweep=1,
        )
    )
    np.save(tmp_path / "pickle.npy", np.array([{}], dtype=object))
    with pytest.raises(gbar.RecordingError):
        gbar.read(tmp_path / "pickle.npy")


@pytest.mark.parametrize("with_table", [True, False])
def test_nwb_with_conversion_and_offset(tmp_path, with_table):
    import pynwb
    from pynwb.icephys import CurrentClampSeries, CurrentClampStimulusSeries

    file = pynwb.NWBFile("cell", "id", datetime.datetime.now(datetime.UTC))
    electrode = file.create_icephys_electrode(
        name="e", description="e", device=file.create_device("amp")
    )
    for k in range(2):
        common = {"electrode": electrode, "gain": 1.0, "rate": 2e4, "sweep_number": np.uint32(k)}
        counts = np.rint((V + 70 + 1 - k) * 1000).astype("i2")
        response = CurrentClampSeries(
            name=f"r{k}", data=counts, conversion=1e-6, offset=-0.07, **common
        )
        stimulus = CurrentClampStimulusSeries(name=f"s{k}", data=U, conversion=1e-12, **common)
        if with_table:
            file.add_intracellular_recording(
                electrode=electrode, stimulus=stimulus, response=response
            )
        else:
            file.add_acquisition(response)
            file.add_stimulus(stimulus)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    assert_clean(gbar.read(tmp_path / "a.nwb", sweep=1))


def test_every_real_recording_reads_with_its_reference_values(cli, refused, reference_data, saved):
    folder = reference_data / "recordings"
    for entry in json.loads((folder / "manifest.json").read_text()):
        path, expected = folder / entry["file"], entry["reference"]
        if entry["clamp"] == "voltage":
            assert "voltage-clamp" in refused("inspect", path)
            continue
        options = (
            ["--current", folder / entry["current_file"]["file"]] if "current_file" in entry else []
        )
        options += ["--rate", "50kHz", "--v-unit", "mV", "--u-unit", "nA"] * (path.suffix == ".dat")
        found = cli(
            "inspect", path, "--sweep", expected["sweep_index_0based"], *options, "--json"
        ).json
        assert [found[k] for k in ("rate_hz", "sweeps", "samples")] == [
            entry[k] for k in ("sample_rate_hz", "sweeps", "samples_per_sweep")
        ]
        for key in ("v_min_mV", "v_max_mV", "v_mean_mV", "u_min", "u_max"):
            assert found[key] == pytest.approx(
                expected.get(key, expected.get(f"{key}_pA")), abs=1e-3
            ), path
        if path.suffix != ".dat":
            assert "truncated" in refused("inspect", saved(path.read_bytes()[:30_000], path.name))


@pytest.mark.filterwarnings("ignore::gbar.GbarWarning")
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 30), st.text(',;\t\n"-.e9 #(µ', max_size=4)),
        max_size=3,
    ),
    st.integers(0, 400),
)
def test_no_edit_of_a_table_crashes_the_reader(saved, edits, length):
    text = CLEAN[:length]
    for at, removed, added in edits:
        text = text[:at] + added + text[at + removed :]
    with contextlib.suppress(gbar.RecordingError):
        assert np.isfinite(gbar.read(saved(text)).v).all()
