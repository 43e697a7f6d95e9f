"""Matrices and modes as finite-element programs export them."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from backforce.errors import BackforceWarning, InputError
from backforce.io.matrices import read_matrices, read_matrix
from backforce.io.modes import read_modes

K = np.array([[2e5, -1e5, 30, 0], [-1e5, 2e5, 0, -7.5], [30, 0, 4e3, 1], [0, -7.5, 1, 5e3]])
M = np.diag([100.0, 50, 0, 0])


def saved(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def listed(matrix, rows, separator=" ", keep=np.tril):
    entries = zip(*np.nonzero(keep(matrix)), strict=True)
    return "".join(separator.join([rows[i], rows[j], f"{matrix[i, j]:.15e}\n"]) for i, j in entries)


def test_abaqus_matrices_meet_on_their_labels(tmp_path):
    rows = ["7,3", "12,1", "7,5", "-1,2"]
    mass = saved(tmp_path, "M.mtx", listed(M, rows, ", "))
    stiffness = saved(tmp_path, "K.txt", "*MATRIX INPUT, NAME=K\n" + listed(K, rows, ", "))
    matrices, labels = read_matrices([mass, stiffness])
    order = [labels.index(label) for label in ("7Z", "12X", "7RY", "-1Y")]
    for found, expected in zip(matrices, (M, K), strict=True):
        np.testing.assert_array_equal(found.toarray()[np.ix_(order, order)], expected)


@pytest.mark.parametrize("keep", [np.triu, np.tril, np.array])
def test_lists_of_rows_and_columns_with_calculix_labels(tmp_path, keep):
    rows = ["1", "2", "3", "4"]
    files = [
        saved(tmp_path, f"job.{s}", listed(m, rows, keep=keep)) for s, m in [("mas", M), ("sti", K)]
    ]
    matrices, labels = read_matrices(files)
    np.testing.assert_array_equal([matrix.toarray() for matrix in matrices], [M, K])
    assert labels is None
    saved(tmp_path, "job.mas", listed(np.eye(4), rows))
    saved(tmp_path, "job.dof", "2.1\n2.3\n10.2\n10.2\n")
    with pytest.warns(BackforceWarning, match="one label to several rows"):
        assert read_matrices(files)[1] == ("2X", "2Z", "10Y", "10Y#2")


def harwell_boeing(matrix, kind="RSA", right_side=False):
    stored = scipy.sparse.csc_array(np.tril(matrix) if kind[1] == "S" else matrix)
    numbers = [f"{value:22.15E}".replace("E", "D") for value in stored.data]
    parts = [
        ["".join(f"{i + 1:1}" for i in stored.indptr)],
        [f"{i + 1:14}" for i in stored.indices],
        ["".join(numbers[i : i + 3]) for i in range(0, len(numbers), 3)],
        [f"{1.5:22.15E}"] * 4 * right_side,
    ]
    counts = [sum(map(len, parts)), *map(len, parts)]
    header = ["A title", "".join(f"{count:14}" for count in counts)]
    header += [
        f"{kind:14}{4:14}{4:14}{stored.nnz:14}{0:14}",
        f"{'(80I1)':16}{'(I14)':16}(1P,3D22.15)",
    ]
    header += [f"{'F':14}{1:14}{4:14}"] * right_side
    return "\n".join([*header, *(line for part in parts for line in part), ""])


def test_harwell_boeing_with_ansys_labels(tmp_path):
    stiffness = saved(tmp_path, "K.matrix", harwell_boeing(K, right_side=True))
    mass = saved(tmp_path, "M.matrix", harwell_boeing(M, "RUA"))
    lines = "Matrix Eqn  Node  DOF\n1 9 UX\n2 9 ROTZ\n3 4 UY\n4 4 PRES\n"
    saved(tmp_path, "K.mapping", lines)
    matrices, labels = read_matrices([mass, stiffness])
    np.testing.assert_array_equal([matrix.toarray() for matrix in matrices], [M, K])
    assert labels == ("9X", "9RZ", "4Y", "4:PRES")
    scipy.io.hb_write(str(tmp_path / "scipy.hb"), scipy.sparse.csc_array(np.triu(K)))
    np.testing.assert_array_equal(read_matrix(tmp_path / "scipy.hb").toarray(), np.triu(K))


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (harwell_boeing(K, "CSA"), "complex"),
        (harwell_boeing(K)[:-8], "truncated"),
        (harwell_boeing(K)[:-60], "truncated"),
        ("1,1, 1,1, 2.0\n2,1, 1,1, 3.0\n2,1, 2", "line 3"),
        ("1 1 2.0\n1 1 3.0\n", "an entry twice"),
        ("** ELEMENT NUMBER 1\n*USER ELEMENT, NODES=2\n1,2\n", "MATRIX GENERATE"),
        ("DMIG    KAAX           0       6\n", "Nastran DMIG"),
        ("stiffness\n1 2\n", "no known form"),
    ],
)
def test_the_cause_is_named(tmp_path, text, phrase):
    with pytest.raises(InputError, match=phrase):
        read_matrix(saved(tmp_path, "K.mtx", text))


def test_a_table_of_three_columns_stays_a_table(tmp_path):
    assert read_matrix(saved(tmp_path, "B.txt", "1 1 2\n2 1 3\n")).shape == (2, 3)
    square = saved(tmp_path, "K.txt", "2 1 0\n1 2 1\n0 1 2\n")
    assert read_matrices([square, square])[0][0].tolist() == [[2, 1, 0], [1, 2, 1], [0, 1, 2]]


def dataset(kind, *lines):
    def field(value):
        return f"{value:10}" if isinstance(value, int) else f"{value:13.5E}"

    texts = [line if isinstance(line, str) else "".join(map(field, line)) for line in lines]
    return "\n".join(["    -1", f"{kind:6}", *texts, "    -1\n"])


def by_node(values):
    for node, row in values.items():
        floats = np.array(row).view(float).tolist()
        yield from [[node], *(floats[i : i + 6] for i in range(0, len(floats), 6))]


def mode_55(analysis, parameters, values):
    row = np.array(next(iter(values.values())))
    form = [1, analysis, 2, 8, 5 if np.iscomplexobj(row) else 2, len(row)]
    counts = [2, len(parameters), 1, 1]
    return dataset(55, *["NONE"] * 5, form, counts, parameters, *by_node(values))


def mode_2414(analysis, record_12, record_13, values):
    row = np.array(next(iter(values.values())))
    form = [1, analysis, 2, 8, 5 if np.iscomplexobj(row) else 2, len(row)]
    header = [[1], "mode", [1], *["NONE"] * 5, form, [0] * 8, [0, 0], record_12, record_13]
    return dataset(2414, *header, *by_node(values))


POLE, MASS, SHAPE = complex(-0.3, 31.4), 4.0, np.array([0, 0, 1, 0, 0.1, 0])
SCALE = MASS**0.5 * np.exp(0.4j)
VALUES = {1: SHAPE * SCALE, 2: 2 * SHAPE * SCALE}


def parts(*numbers):
    return np.array(numbers, complex).view(float).tolist()


MODAL_A = parts(POLE, 2j * POLE.imag * SCALE**2, -2j * POLE.imag * SCALE**2 * POLE)
MODAL_MASS = parts(POLE, SCALE**2, abs(POLE) ** 2 * SCALE**2)
CONJUGATE = mode_55(
    3, (MODAL_A * np.tile([1, -1], 3)).tolist(), {n: v.conj() for n, v in VALUES.items()}
)


@pytest.mark.parametrize(
    "text",
    [
        mode_55(3, MODAL_A, VALUES),
        mode_55(-3, MODAL_A, VALUES),
        mode_55(3, MODAL_A, VALUES) + CONJUGATE,
        mode_55(7, MODAL_A, VALUES),
        mode_55(7, MODAL_MASS, VALUES),
        mode_2414(3, [0.0] * 6, MODAL_A, VALUES),
        mode_2414(7, [0.0] * 6, MODAL_MASS, VALUES),
    ],
)
def test_complex_modes_of_either_order_are_mass_normalised(tmp_path, text):
    with pytest.warns(BackforceWarning, match="complex modes"):
        found = read_modes(saved(tmp_path, "m.uff", text))
    np.testing.assert_allclose(found.shapes[:, 0], np.r_[SHAPE, 2 * SHAPE], atol=2e-5)
    np.testing.assert_allclose(found.frequencies_hz, abs(POLE) / (2 * np.pi), rtol=1e-5)


def test_an_absent_node_is_zero_in_dataset_55_and_unknown_in_2414(tmp_path):
    shapes = {5.0: {1: [0, 0, 1.0], 2: [0, 0, 2.0]}, 9.0: {2: [0, 0, -1.0]}}
    text = "".join(mode_55(2, [hz, 1.0, 0.0, 0.0], values) for hz, values in shapes.items())
    assert read_modes(saved(tmp_path, "m.uff", text)).shapes[2::3].tolist() == [[1, 0], [2, -1]]
    text = "".join(
        mode_2414(2, [0.0, hz, 0.0, 1.0, 0.0, 0.0], [0.0] * 6, v) for hz, v in shapes.items()
    )
    with pytest.warns(BackforceWarning, match="left out"):
        assert read_modes(saved(tmp_path, "m.uff", text)).labels == ("2X", "2Y", "2Z")


def test_nodes_in_coordinate_systems_of_their_own(tmp_path):
    turned = [[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [10.0, 0.0, 0.0]]
    systems = dataset(2420, [1], "part", [2, 0, 8], "turned", *turned, [3, 1, 8], "tube", *turned)
    # System 4 lies at (1, 0, 0) of system 2, with its x along that one's z.
    systems += dataset(18, [4, 0, 2, 8, 1], "top", [1.0, 0.0, 0.0, 1.0, 0.0, 1.0], [2.0, 0.0, 0.0])
    nodes = [[1, 2, 0, 8, 1.0, 2.0, 3.0], [2, 3, 0, 8, 2.0, 90.0, 5.0], [3, 4, 0, 8, 7.0, 0.0, 1.0]]
    mode = mode_55(2, [5.0, 1.0, 0.0, 0.0], {node: [0, 0, 1.0] for node in (1, 2, 3)})
    found = read_modes(saved(tmp_path, "m.uff", systems + dataset(15, *nodes) + mode))
    np.testing.assert_allclose(
        found.coordinates[::3], [[8, 1, 3], [8, 0, 5], [10, 2, 7]], atol=1e-12
    )
    with pytest.warns(BackforceWarning, match="lacks the coordinate system"):
        read_modes(saved(tmp_path, "m.uff", dataset(15, *nodes) + mode))


@pytest.mark.parametrize(("analysis", "cause"), [(1, "static results"), (6, "buckling modes")])
def test_other_results_are_not_taken_for_modes(tmp_path, analysis, cause):
    with pytest.raises(InputError, match=f"holds {cause}, not modes"):
        read_modes(saved(tmp_path, "m.unv", mode_55(analysis, [2.5], {1: [0, 0, 1.0]})))


@pytest.fixture
def formats(shared):
    pytest.importorskip("pyNastran", reason="needs the nastran extra")
    return shared / "data" / "formats"


@pytest.mark.filterwarnings("ignore:.*states no units")
@pytest.mark.parametrize(
    ("name", "hertz"),
    [
        ("pn_mwe_s-solution_1.op2", [89.561, 89.561, 1044.76]),
        ("0012_flutter.op2", np.sqrt([280.8246, 4459.430]) / (2 * np.pi)),
        ("modes_elements.op2", [0, 0, 0]),
    ],
)
def test_outside_op2_files(formats, name, hertz):
    np.testing.assert_allclose(read_modes(formats / name).frequencies_hz, hertz, 1e-5, 1e-8)


def test_an_op2_file_without_real_modes_says_why(formats, tmp_path):
    with pytest.raises(InputError, match="holds only complex modes"):
        read_modes(formats / "fsi.op2")
    content = (formats / "plate_py.op2").read_bytes()
    # A table's header of 584 bytes opens with ten times the kind of analysis, plus a device code.
    buckling, count = re.subn(rb"(?<=H\x02\0\0)[\x15-\x17](?=\0\0\0\x07)", b"R", content)
    assert count == 10
    (tmp_path / "m.op2").write_bytes(buckling)
    with pytest.raises(InputError, match="holds only buckling modes"):
        read_modes(tmp_path / "m.op2")
    (tmp_path / "m.op2").write_bytes(content[:50_000])
    with pytest.raises(InputError, match="is truncated"):
        read_modes(tmp_path / "m.op2")
    with pytest.raises(InputError, match="does not begin as an OP2 file"):
        read_modes(saved(tmp_path, "m.op2", "text"))
