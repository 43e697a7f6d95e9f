"""A unit that a file states is converted, refused or remarked on, wherever it stands."""

import math

import h5py
import numpy as np
import pytest
import scipy.constants as c
import scipy.io
from hypothesis import given, strategies as st

from backforce.errors import BackforceWarning, InputError
from backforce.io.matrices import read_matrices, read_matrix
from backforce.io.modes import read_coordinates, read_modes
from backforce.io.records import read_record
from backforce.io.text.tables import read_psd
from backforce.io.titles import unit_in_ending
from backforce.io.units import conversion, find_unit

SPELLINGS = {
    "m/s^2": {
        c.g: "g|G|g's|gn",
        1.0: "m/s2|m/s²|m s-2|ms^-2|m·s⁻²|M/SEC/SEC|m/s**2|meters per second squared|(m/s^2)",
        0.01: "gal|Gal|cm/sec2",
        c.g / 1e3: "mg|milli-g",
        c.inch: "in/s^2",
    },
    "m": {
        1e-3: "mm|MM|millimeters|Millimetre",
        1e-6: "µm|μm|microns",
        c.mil: "mils",
        c.foot: "feet",
    },
    "m/m": {
        1e-6: "µε|microstrain|ustrain|um/m|µin/in|10^-6|ppm|micro strain",
        0.01: "%",
        1: "mm/mm",
    },
    "N": {1e3: "kN|KN|kilonewtons", c.lbf: "lb|lbs|lbf|pounds-force", c.kgf: "kgf", 1e-3: "mN"},
    "N m": {
        1: "Nm|N.m|N·m",
        1e3: "kN-m|kNm|kN*m|kN m",
        1e-3: "Nmm",
        c.lbf * c.foot: "ft-lbs|lbf ft",
    },
    "Pa": {1e6: "MPa|N/mm²|N/mm^2|MPA", c.psi: "psi", 1e3 * c.psi: "ksi", 1e3: "kN/m2"},
    "rad": {c.degree: "deg|°|degrees", 1e-6: "µrad", c.arcsec: "arcsec"},
    "rad/s": {c.degree: "deg/s|°/s|dps", math.tau / 60: "rpm"},
    "Hz": {1: "cyc/sec|CYCLES/TIME|1/s|cps|HZ", 1 / math.tau: "rad/s|RAD/TIME|rad/sec", 1e3: "kHz"},
    "kg": {1e3: "t|tonnes|kN-s²/m|N s^2/mm", c.lb: "lb|lbm", c.slug: "slug|lbf-s2/ft", 1e-3: "g"},
    "1/√kg": {1: "kg^-0.5|1/sqrt(kg)|kg^(-1/2)", 1e-3**0.5: "1/√t"},
    "N/kg^0.5": {1e3: "kN/√kg"},
}


@pytest.mark.parametrize("si", SPELLINGS)
def test_spellings_have_the_factors_of_scipys_constants(si):
    for factor, texts in SPELLINGS[si].items():
        for text in texts.split("|"):
            assert conversion(text, si) == pytest.approx(factor, rel=1e-12), text


@pytest.mark.parametrize(
    ("text", "si"),
    [("V", "m"), ("counts", "m/m"), ("mV/V", "N"), ("mn", "N"), ("kg", "N"), ("a.u.", "m")],
)
def test_what_is_ambiguous_or_of_another_kind_has_no_factor(text, si):
    assert conversion(text, si) is None


def test_a_bridges_output_is_no_strain():
    assert conversion("mV/V", "m/m") is None


@given(st.text("mskgNt/^*()[]-.0129 √µ°,e", max_size=14))
def test_no_text_breaks_the_parser(text):
    unit = find_unit(text)
    assert unit is None or 0 < unit.factor < math.inf


@pytest.mark.parametrize(
    ("name", "si", "unit"),
    [("acc_g", "m/s2", "g"), ("v_mm_s_2", "m/s", "mm/s"), ("u_mm_x", "m", "mm"), ("a_2", "m", "")],
)
def test_a_name_may_end_in_a_unit(name, si, unit):
    assert unit_in_ending(name, si) == unit


ROWS = "".join(f"{k / 100},{k % 7 + 0.5},{k % 5 + 0.25}\n" for k in range(40))
HEADERS = [
    "t (s),a (g),u (millimeters)",
    "t,a (g) top,u [mm] top",
    "t,a （g）,u 【mm】",
    "t,a {g},u <mm>",
    "t,a,u\nUnit,g,mm",
    "t,a,u\n,g,mm",
    "t,a,u\ns,g,mm",
    "t,a,u\n(s),(g),(mm)\nAvg,Avg,Avg",
    "t,a,u\nUnit: s,Unit: g,Unit: mm",
    "# Units: s, g, mm\nt,a,u",
    "Units: g mm\n\nt,a,u",
    "Units,g,mm\nGain,1,1\nt,a,u",
    "# a unit: g\n# u unit: mm\nt,a,u",
    "# Units: mm, g, kN, s\nt,a,u",
    "EU = g, mm\nt,a,u",
    "Displacements are in mm.\n# All accelerations in g,,\nt,a,u",
]


def saved(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def factors(record):
    return [conversion(unit, si) for unit, si in zip(record.units, ["m/s2", "m"], strict=True)]


@pytest.mark.parametrize("header", HEADERS)
def test_units_anywhere_in_a_text_header(tmp_path, header):
    record = read_record(saved(tmp_path, "r.csv", f"{header}\n{ROWS}"), [2, 3])
    assert factors(record) == [c.g, 1e-3]
    assert record.sample_rate == 100


@pytest.mark.parametrize(
    ("line", "unit"),
    [
        ("Accelerations are in g", "g"),
        ("All values in g,,", "g"),
        ("Acceleration in the deck", ""),
        ("Loads in N", ""),
    ],
)
def test_a_sentence_above_a_record(tmp_path, line, unit):
    assert read_record(saved(tmp_path, "r.csv", f"{line}\nt,a,u\n{ROWS}"), ["a"]).units == (unit,)


@pytest.mark.parametrize("line", ["# Units: g, mm", "All accelerations are in g"])
def test_a_unit_below_the_last_row_is_not_dropped_in_silence(tmp_path, line):
    with pytest.warns(UserWarning, match='"g" below the last row'):
        read_record(saved(tmp_path, "r.csv", f"t,a,u\n{ROWS.rstrip()}\n{line}\n"), ["a"])


def test_units_in_columns_of_their_own(tmp_path):
    text = "a,unit,u,u_unit\n" + "1.5,g,2.5,mm\n" * 5
    assert factors(read_record(saved(tmp_path, "r.csv", text), ["a", "u"])) == [c.g, 1e-3]


@pytest.mark.parametrize(
    "header", ["t,a (furlongs),u", "t,a,u\n,furlongs,mm", "t,a,u\nUnits,furlongs,x"]
)
def test_an_unknown_unit_is_kept_for_the_warning(tmp_path, header):
    assert read_record(saved(tmp_path, "r.csv", f"{header}\n{ROWS}"), ["a"]).units == ("furlongs",)


A, U = np.random.default_rng(0).normal(size=(2, 80))
TESTLAB = {"label": "g", "unit_transformation": {"factor": 1 / c.g}}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"a": A, "u": U, "units": {"a": "g", "u": "mm"}}, [c.g, 1e-3]),
        ({"a": A, "u": U, "unit_a": "g", "uUnits": "mm"}, [c.g, 1e-3]),
        ({"a": A, "u": U, "names": ["u", "a"], "units": ["mm", "g"]}, [c.g, 1e-3]),
        ({"a": A, "u": U, "info": {"units": "g, mm"}}, [c.g, 1e-3]),
        ({"a": A, "u": U, "units": "g"}, [None, None]),
        (
            {"C1_Data": A, "C1_Header": {"SignalName": "a", "Unit": "g"}}
            | {"C2_Data": U, "C2_Header": {"SignalName": "u"}},
            [c.g, 1],
        ),
        ({"S": {"y_values": {"a": A, "quantity": TESTLAB}}, "u": U}, [1, 1]),
    ],
)
def test_units_among_the_variables(tmp_path, variables, expected):
    scipy.io.savemat(tmp_path / "r.mat", variables)
    assert factors(read_record(tmp_path / "r.mat", ["a", "u"])) == expected


SHAPES = np.array([[0.5, -0.25], [1.0, 0.75], [2.0, 1.5]])
LABELS, HERTZ = ["1X", "2X", "2RZ"], [2.0, 7.5]


def shapes_text(header="label,mode1,mode2", ends=("", "", "")):
    rows = zip(LABELS, SHAPES, ends, strict=True)
    return f"{header}\n" + "".join(f"{label},{a},{b}{end}\n" for label, (a, b), end in rows)


def modes(folder, table, shapes=None):
    files = saved(folder, "m.csv", table), saved(folder, "s.csv", shapes or shapes_text())
    return read_modes(*files)


W = [math.tau * f for f in HERTZ]


@pytest.mark.parametrize(
    "table",
    [
        f"mode,frequency,period\n,RAD/TIME,TIME\n1,{W[0]},0.5\n2,{W[1]},0.133\n",
        f"period,frequency,note\nTIME,RAD/TIME,x\n0.5,{W[0]},x\n0.133,{W[1]},x\n",
        "Case,Mode,Period,Frequency\n,,sec,cyc/sec\nModal,1,0.5,2\nModal,2,0.133,7.5\n",
        f"frequency (radians per second)\n{W[0]}\n{W[1]}\n",
        f"mode,frequency_rad_s\n1,{W[0]}\n2,{W[1]}\n",
        f"# units: rad/s\nmode,frequency\n1,{W[0]}\n2,{W[1]}\n",
        f"mode,frequency,unit\n1,2,Hz\n2,{W[1]},rad/s\n",
    ],
)
def test_frequencies_in_any_unit(tmp_path, table):
    found = modes(tmp_path, table)
    np.testing.assert_allclose(found.frequencies_hz, HERTZ)
    assert not found.notes


@pytest.mark.parametrize("title", ["modal_mass [t]", "Modal mass (kN-s²/m)", "modal_mass_t"])
def test_modal_masses_in_tonnes(tmp_path, title):
    found = modes(tmp_path, f"f,{title},participation_x\n7.5,4,3\n2,25,5\n")
    np.testing.assert_allclose(found.shapes, SHAPES[:, ::-1] / np.sqrt([25e3, 4e3]))
    np.testing.assert_allclose(found.participation["X"], [5 * 25e3**0.5, 3 * 4e3**0.5])


def test_an_unknown_unit_of_modes_is_a_warning_and_a_wrong_one_is_refused(tmp_path):
    with pytest.warns(BackforceWarning, match='"frequency" is in wobbles'):
        modes(tmp_path, "frequency [wobbles]\n2\n7.5\n")
    with pytest.warns(BackforceWarning, match="speaks of kN, mm"):
        modes(tmp_path, "Units: kN, mm\nf [Hz],modal_mass\n2,1\n7.5,1\n")
    with pytest.raises(InputError, match='"modal_mass" is in kN'):
        modes(tmp_path, "f,modal_mass [kN]\n2,1\n7.5,1\n")


def test_units_of_shapes(tmp_path):
    table, millimetres = "f\n2\n7.5\n", [[1e-3], [1e-3], [1]]
    found = modes(tmp_path, table, shapes_text("label,mode1 [1/sqrt(t)],mode2 [1/sqrt(t)]"))
    np.testing.assert_allclose(found.shapes, SHAPES / 1e3**0.5)
    for text in (
        shapes_text("label,mode1 (mm),mode2 (mm)"),
        shapes_text("label,mode1,mode2\n,mm,mm"),
        shapes_text("# units: mm\nlabel,mode1,mode2"),
        shapes_text("label,mode1_mm,mode2_mm"),
        shapes_text("label,mode1,mode2,unit", (",mm", ",mm", ",rad")),
    ):
        with pytest.warns(BackforceWarning, match="is in mm, and is converted"):
            np.testing.assert_allclose(modes(tmp_path, table, text).shapes, SHAPES * millimetres)
    # The mass 4 t mm² belongs to shapes in mm, and leaves no doubt.
    found = modes(tmp_path, "f,modal_mass [t mm2]\n2,4\n7.5,4\n", text)
    np.testing.assert_allclose(found.shapes, SHAPES * millimetres / 4e-3**0.5)
    with pytest.raises(InputError, match="leaves open"):
        modes(tmp_path, "f,modal_mass [t]\n2,4\n7.5,4\n", text)
    with pytest.raises(InputError, match="is in kN"):
        modes(tmp_path, table, shapes_text("label,mode1 [kN],mode2 [kN]"))
    assert not modes(tmp_path, table, shapes_text("label,Mode 1 (2 Hz),Mode 2 (7.5 Hz)")).notes


def test_units_of_modes_in_arrays(tmp_path):
    arrays = {"frequencies": (W, "rad/s"), "damping": ([1, 2], "%"), "modal_masses": ([4, 9], "t")}
    arrays |= {"coordinates": (np.full((3, 3), 250), "mm")}
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["shapes"] = SHAPES
        for name, (values, unit) in arrays.items():
            file[name] = values
            file[name].attrs["units"] = unit
    units = {"frequency_unit": "rad/s", "units": {"damping": "%", "coordinates": "mm"}}
    plain = {name: values for name, (values, _) in arrays.items()}
    scipy.io.savemat(tmp_path / "m.mat", {"shapes": SHAPES, "modal_mass_unit": "t"} | plain | units)
    for found in (read_modes(tmp_path / "m.h5"), read_modes(tmp_path / "m.mat")):
        np.testing.assert_allclose(found.frequencies_hz, HERTZ)
        np.testing.assert_allclose(found.damping_ratios, [0.01, 0.02])
        np.testing.assert_allclose(found.shapes, SHAPES / np.sqrt([4e3, 9e3]))
        np.testing.assert_allclose(found.coordinates, 0.25)


@pytest.mark.parametrize(
    "text",
    [
        "All dimensions in mm\nnode,x,y\n1,250,500\n",
        "node,x,y,unit\n1,25,50,cm\n",
        "node,X (millimetres),Y_millimeters\n1,250,500\n",
    ],
)
def test_units_of_coordinates(tmp_path, text):
    found = read_coordinates(saved(tmp_path, "n.csv", text), ["1X"])
    np.testing.assert_allclose(found, [[0.25, 0.5, 0]])


def test_units_of_matrices_and_spectra(tmp_path):
    mass = saved(tmp_path, "m.txt", "# units: t\n2 0\n0 3\n")
    with h5py.File(stiffness := tmp_path / "k.h5", "w") as file:
        file["K"] = np.eye(2)
        file["K"].attrs["unit"] = "N/mm"
    with pytest.warns(BackforceWarning, match="is converted from"):
        matrices, _ = read_matrices([mass, stiffness])
    np.testing.assert_allclose(matrices, [np.diag([2e3, 3e3]), 1e3 * np.eye(2)])
    with pytest.warns(BackforceWarning, match="is in N/mm, but"):
        read_matrix(stiffness)
    with pytest.raises(InputError, match="convert it to SI"):
        read_psd(saved(tmp_path, "p.csv", "f,psd\nHz,(kN m)^2/Hz\n0,1\n10,2\n"))
    with pytest.warns(BackforceWarning, match="EU2/Hz"):
        read_psd(saved(tmp_path, "p.csv", "f,psd [EU2/Hz]\n0,1\n10,2\n"))
