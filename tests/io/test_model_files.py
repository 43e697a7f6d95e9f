"""Modes, coordinates, matrices and PSD tables from files."""

import sys

import numpy as np
import pytest
import pyuff
import scipy.io
import scipy.sparse

from backforce.errors import InputError
from backforce.io.matrices import read_matrix
from backforce.io.modes import read_coordinates, read_modes
from backforce.io.text.tables import read_psd
from backforce.models.geometry import Labelled

HERTZ, DAMPING, MASSES = np.array([2.0, 7.5]), np.array([0.01, 0.02]), np.array([4.0, 25.0])
SHAPES = np.array([[0.5, -0.25], [1.0, 0.75], [0.0, 0.125], [2.0, 1.5], [-1.0, 0.5], [3.0, 0.25]])
LABELS = ("1X", "1Y", "1Z", "7X", "7Y", "7Z")
MODES_CSV = "mode,frequency_hz,damping_ratio\n1,2,0.01\n2,7.5,0.02\n"
SHAPES_CSV = "point,mode1,mode2\n" + "".join(
    f"{label},{a},{b}\n" for label, (a, b) in zip(LABELS, SHAPES, strict=True)
)


def saved(folder, name, text, encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def assert_the_model(found, shapes=SHAPES):
    np.testing.assert_allclose(found.frequencies_hz, HERTZ, rtol=1e-5)
    np.testing.assert_allclose(found.damping_ratios, DAMPING, rtol=1e-5)
    signs = np.sign(found.shapes[0] * shapes[0])
    np.testing.assert_allclose(found.shapes * signs, shapes, rtol=1e-4, atol=1e-6)
    assert found.labels == LABELS


@pytest.mark.parametrize(
    "modes",
    [
        MODES_CSV,
        "Bridge 7\n\nMode;Frequency (Hz);Damping (%);\n1;2;1;\n2;7,5;2;\n",
        "Frequency Hz\tDamping Ratio\n2\t0.01\n7.5\t0.02\n",
        "frequency,damping_percent\nkHz,\n0.002,1\n0.0075,2\n",
        "mode,frequency_hz,damping_ratio\n2,7.5,0.02\n1,2,0.01\n",
    ],
)
def test_mode_tables_as_people_save_them(tmp_path, modes):
    shapes = saved(tmp_path, "s.csv", SHAPES_CSV.replace(",", ";").replace(".", ","), "utf-16")
    assert_the_model(read_modes(saved(tmp_path, "m.csv", modes), shapes))


@pytest.mark.parametrize(
    ("modes", "shapes", "phrase"),
    [
        (MODES_CSV.replace("0.02", "2"), SHAPES_CSV, "write 0.02 for 2 %"),
        (MODES_CSV.replace("7.5", ""), SHAPES_CSV, "line 3, .* is missing"),
        (MODES_CSV.replace("_hz", " [rpm]"), SHAPES_CSV, "is in rpm"),
        (MODES_CSV + "3,9,0.01\n", SHAPES_CSV, "2 columns after its labels"),
        (MODES_CSV, SHAPES_CSV.replace("7X", "1X"), '2 rows have the label "1X"'),
    ],
)
def test_wrong_mode_tables_are_refused(tmp_path, modes, shapes, phrase):
    with pytest.raises(InputError, match=phrase):
        read_modes(saved(tmp_path, "m.csv", modes), saved(tmp_path, "s.csv", shapes))


@pytest.mark.parametrize("name", ["m.mat", "m.npz"])
def test_arrays_are_rescaled_by_their_modal_masses(tmp_path, name):
    arrays = {"frequencies": HERTZ, "zeta": DAMPING, "Phi": SHAPES * np.sqrt(MASSES)}
    arrays |= {"modal_mass": MASSES, "labels": np.array(LABELS), "coordinates": np.ones((6, 3))}
    if name == "m.mat":
        scipy.io.savemat(tmp_path / name, arrays)
    else:
        np.savez(tmp_path / name, **arrays)
    assert_the_model(found := read_modes(tmp_path / name))
    assert found.coordinates.shape == (6, 3)


def dataset(*lines):
    """Whole numbers take 10 columns, and others 13 with no space to spare."""

    def field(value):
        return f"{value:10}" if isinstance(value, int) else f"{value:13.6E}"

    texts = [line if isinstance(line, str) else "".join(map(field, line)) for line in lines]
    return "\n".join(["    -1", *texts, "    -1\n"])


def by_node(shape):
    return [[7], shape[len(shape) // 2 :].tolist(), [1], shape[: len(shape) // 2].tolist()]


def normal_55(hertz, damping, mass, shape):
    header = [1, 2, 2, 8, 2, 3], [2, 4, 1, 1], [hertz, mass, damping, 0.0]
    return dataset("    55", *["NONE"] * 5, *header, *by_node(shape * mass**0.5))


def normal_2414(hertz, damping, mass, shape):
    header = [1, 2, 2, 8, 2, 3], [0] * 8, [0, 0], [0.0, hertz, 0.0, mass, damping, 0.0], [0.0] * 6
    return dataset("  2414", [1], "x", [1], *["NONE"] * 5, *header, *by_node(shape * mass**0.5))


def complex_55(hertz, damping, mass, shape):
    pole = 2 * np.pi * hertz * complex(-damping, np.sqrt(1 - damping**2))
    scale = mass**0.5 * np.exp(0.7j)
    a = 2j * pole.imag * scale**2
    header = [1, 3, 2, 8, 5, 3], [2, 6, 1, 1], [pole.real, pole.imag, a.real, a.imag, 0.0, 0.0]
    return dataset("    55", *["NONE"] * 5, *header, *by_node((shape * scale).view(float)))


@pytest.mark.parametrize("form", [normal_55, normal_2414, complex_55])
def test_universal_files_give_mass_normalised_modes_in_si(tmp_path, form):
    modes = "".join(map(form, HERTZ, DAMPING, MASSES, SHAPES.T.copy()))
    nodes = dataset("  2411", [1, 1, 1, 11], "0.0D+00 0.0 0.0", [7, 1, 1, 11], "1.5D+03 0.0 250.0")
    assert_the_model(read_modes(saved(tmp_path, "si.uff", modes)))
    factors = "".join(f"{value:25.17E}" for value in (1000, 1, 1))
    millimetres = dataset("   164", f"{10:10}{'mm':20}{2:10}", factors, f"{273.15:25.17E}")
    found = read_modes(saved(tmp_path, "mm.uff", millimetres + nodes + modes))
    assert_the_model(found, SHAPES / np.sqrt(1000))  # Its masses are in tonnes.
    np.testing.assert_allclose(found.coordinates[3], [1.5, 0, 0.25])
    blank = millimetres.replace(factors, f"{1000:25.17E}" + f"{0:25.17E}" * 2)
    with pytest.raises(InputError, match="mend its dataset 164"):
        read_modes(saved(tmp_path, "blank.uff", blank + modes))


def test_outside_universal_files_read_as_pyuff_reads_them(shared):
    path = shared / "data" / "formats" / "2411 and 2414.uff"
    found, sets = read_modes(path), pyuff.UFF(str(path)).read_sets()
    modes, (nodes,) = ([s for s in sets if s["type"] == kind] for kind in (2414, 2411))
    np.testing.assert_array_equal(found.frequencies_hz, [m["record12_field2"] for m in modes])
    np.testing.assert_array_equal(found.shapes.T, [np.ravel(m["data_at_node"]) for m in modes])
    np.testing.assert_array_equal(found.coordinates[::6].T, [nodes[axis] for axis in "xyz"])
    assert "gives no modal masses" in found.notes[0]

    path = path.with_name("uff55_translation.uff")
    found, modes = read_modes(path), pyuff.UFF(str(path)).read_sets()
    np.testing.assert_array_equal(found.frequencies_hz, [10, 12, 13])
    np.testing.assert_array_equal(found.shapes[2::3].T, [m["r3"] for m in modes])


def test_an_op2_file_gives_the_numbers_that_its_bytes_hold(shared):
    pytest.importorskip("pyNastran", reason="needs the nastran extra")
    path = shared / "data" / "formats" / "plate_py.op2"
    found = read_modes(path)
    assert found.shapes.shape == (231 * 6, 10)
    assert found.frequencies_hz[:6].max() < 0.01
    np.testing.assert_allclose(found.frequencies_hz[6:8], [6333.012, 7495.461], rtol=1e-6)
    # A node's entry is ten times its number plus a device code, a type, and six floats.
    content = path.read_bytes()
    entry = content.index(found.shapes[6 * 99 : 6 * 100, 7].astype("<f4").tobytes())
    assert f"{np.frombuffer(content, '<i4', 1, entry - 8)[0] // 10}X" == found.labels[6 * 99]


def test_without_pynastran_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyNastran.op2.op2_geom", None)
    with pytest.raises(InputError, match=r"\[nastran\]"):
        read_modes(saved(tmp_path, "m.op2", "x"))


@pytest.mark.parametrize(
    "text",
    ["node,x_m,y_m,z_m\n1,0,0,0\n7,1.5,0,0.25\n", "Z [mm];X_mm;Node\n0;0;1,0\n250;1500;7,0\n"],
)
def test_coordinates_are_in_metres_by_node(tmp_path, text):
    found = read_coordinates(saved(tmp_path, "n.csv", text), ["7Z", "1RX"])
    np.testing.assert_allclose(found, [[1.5, 0, 0.25], [0, 0, 0]])


MATRIX = np.array([[2.5, -1, 0], [-3, 2000.25, -1], [0, -1, 1.5]])


def test_matrices_in_every_form(tmp_path):
    scipy.io.mmwrite(tmp_path / "k.mtx", sparse := scipy.sparse.csc_array(MATRIX))
    scipy.io.savemat(tmp_path / "k.mat", {"K": sparse, "M": np.eye(3)})
    scipy.sparse.save_npz(tmp_path / "k.npz", sparse)
    np.save(tmp_path / "k.npy", MATRIX)
    np.savetxt(tmp_path / "k.txt", MATRIX)
    saved(tmp_path, "w.mtx", (tmp_path / "k.mtx").read_text().replace("\n", " \r\n"), "utf-16")
    for name in ("k.mtx", "w.mtx", "k.mat", "k.npz", "k.npy", "k.txt"):
        found = read_matrix(tmp_path / name, "K" if name == "k.mat" else None)
        np.testing.assert_array_equal(scipy.sparse.csr_array(found).toarray(), MATRIX, name)
    with pytest.raises(InputError, match="name the variable"):
        read_matrix(tmp_path / "k.mat")


@pytest.mark.parametrize(
    ("entries", "phrase"),
    [
        ("2 2 2\n1 1 1,5\n2 2 1\n", "line 3"),
        ("2 2 3\n1 1 1.5\n2 2 1\n", "truncated"),
        ("2 2 2\n1 1 1.5\n3 2 1\n", "cannot be read"),
        ("2 2 2\n1 1 1.5 2\n2 2 1\n", "line 3"),
        ("2 2 2\n1 1 1.5-03\n2 2 1\n", "line 3"),
        ("2 2 3\n1 1 1\n2 1 5\n1 2 5\n", "both triangles"),
        ("99999999999 99999999999 1\n1 1 1\n", "the limit"),
    ],
)
def test_wrong_matrix_market_files_are_refused(tmp_path, entries, phrase):
    banner = "%%MatrixMarket matrix coordinate real symmetric\n"
    with pytest.raises(InputError, match=phrase):
        read_matrix(saved(tmp_path, "k.mtx", banner + entries))


def test_a_psd_table_is_per_hertz(tmp_path):
    found = read_psd(saved(tmp_path, "p.csv", "PSD [N²/Hz];Frequency (Hz)\n0,5;0\n1,5;10\n"))
    np.testing.assert_array_equal(found, [[0, 0.5], [10, 1.5]])
    for header in ("frequency [rad/s],psd", "f,psd [dB]", "omega,S"):
        with pytest.raises(InputError, match="per hertz"):
            read_psd(saved(tmp_path, "p.csv", f"{header}\n0,1\n10,2\n"))


def test_a_psd_table_in_other_terms_is_not_misread(tmp_path):
    assert read_psd(saved(tmp_path, "p.csv", "psd,Frequenz\n0.5,0\n1.5,10\n"))[1, 0] == 10
    for header in ("f,ASD [N/√Hz]", "f,psd [kN^2/Hz]", "f,PSD (g²/Hz)", "period [s],psd"):
        with pytest.raises(InputError, match="per hertz"):
            read_psd(saved(tmp_path, "p.csv", f"{header}\n0,1\n10,2\n"))


def test_matrix_market_is_read_as_written_whatever_its_name(tmp_path):
    text = "%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 1 +2.5\n2 2 1e3\n"
    found = read_matrix(saved(tmp_path, "k.txt", text))
    np.testing.assert_array_equal(found.toarray(), [[2.5, 0], [0, 1000]])
    scipy.io.mmwrite(path := tmp_path / "k.mtx", MATRIX + MATRIX.T)
    np.testing.assert_array_equal(read_matrix(path), MATRIX + MATRIX.T)
    with pytest.raises(InputError, match="truncated"):
        read_matrix(saved(tmp_path, "k.mtx", path.read_text().rsplit("\n", 2)[0]))


def test_modal_masses_under_another_name_are_used_or_noted(tmp_path):
    shapes = saved(tmp_path, "s.csv", SHAPES_CSV)
    table = "frequency_hz,zeta,{}\n2,0.01,4\n7.5,0.02,25\n"
    found = read_modes(saved(tmp_path, "m.csv", table.format("Generalized mass")), shapes)
    assert_the_model(found, SHAPES / [2, 5])
    found = read_modes(saved(tmp_path, "m.csv", table.format("mass (t)")), shapes)
    assert "name it modal_mass" in found.notes[0]


def test_no_mode_of_a_universal_file_counts_twice(tmp_path):
    modes = "".join(map(normal_55, HERTZ, DAMPING, MASSES, SHAPES.T.copy()))
    again = modes.replace(f"{8:10}{2:10}{3:10}", f"{12:10}{2:10}{3:10}")
    assert_the_model(read_modes(saved(tmp_path, "m.uff", again + modes)))
    with pytest.raises(InputError, match="2 Hz twice"):
        read_modes(saved(tmp_path, "m.uff", modes + modes))


@pytest.mark.parametrize(("label", "encoding"), [("Опора", "cp1251"), ("支点", "cp932")])
def test_a_point_is_found_whatever_the_code_page_of_its_label(tmp_path, label, encoding):
    shapes = saved(tmp_path, "s.csv", SHAPES_CSV.replace("7X", label), encoding)
    found = read_modes(saved(tmp_path, "m.csv", MODES_CSV), shapes)
    assert Labelled(found.labels).motion(label)[0] == [3]
