"""Workbooks, Parquet, MATLAB's objects and solvers' records; and why a file cannot be read."""

import gzip
import struct
import sys
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
import scipy.io

from backforce.errors import BackforceWarning, InputError
from backforce.io.matrices import read_matrix
from backforce.io.modes import read_coordinates, read_modes
from backforce.io.records import read_record

VALUES = np.random.default_rng(0).normal(size=(60, 2)).round(4)
A, B = VALUES.T
TIMES = np.arange(60) / 200
DATES = [datetime(2024, 3, 1, 23, 59, 59, 900_000) + timedelta(seconds=t) for t in TIMES]


def assert_the_record(record, units=("g", "mm"), tolerance=0):
    np.testing.assert_allclose(record.values[:], VALUES, rtol=0, atol=tolerance)
    np.testing.assert_array_equal(record.values[25:45], record.values[:][25:45])
    assert (record.sample_rate, record.units, record.notes) == (200, units, ())


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


@pytest.mark.parametrize("times", [TIMES, DATES, [timedelta(seconds=t) for t in TIMES]])
def test_a_workbook(tmp_path, times):
    head = [[], [None, "Bridge 7"], [None, "Time", "a", "b"], [None, None, "g", "mm"]]
    rows = [[None, *row] for row in zip(times, A, B, strict=True)]
    path = workbook(tmp_path / "r.xlsx", Notes=[["Tested by day"]], Run=head + rows)
    assert_the_record(read_record(path, ["a", "Run/b"]))
    assert_the_record(read_record(path.rename(tmp_path / "r.dat")))


def test_each_sheet_has_its_own_times_and_its_rows_keep_their_numbers(tmp_path):
    one = [["t", "a [g]"], *zip(TIMES, A, strict=True)]
    other = [[], ["t", "b [mm]"], *zip(np.r_[-0.005, TIMES], np.r_[9.5, B], strict=True)]
    record = read_record(workbook(tmp_path / "r.xlsx", One=one, Other=other), ["a", "b"])
    np.testing.assert_array_equal(record.values[:], VALUES)
    other[9] = [other[9][0], "broken"]
    with pytest.raises(InputError, match='sheet "Other", line 10, column "b"'):
        read_record(workbook(tmp_path / "r.xlsx", One=one, Other=other), ["b"])


def test_a_whole_model_in_one_workbook(tmp_path):
    path = workbook(
        tmp_path / "m.xlsx",
        Nodes=[["node", "x [mm]"], [1, 0], [2, 1500]],
        Modes=[["mode", "Frequency (Hz)", "Damping (%)"], [1, 2, 0.01], [2, 7.5, 0.02]],
        Phi=[["point", "mode1", "mode2"], [1, 0.5, 1.037], [2, 991, -0.25]],
    )
    with pytest.warns(BackforceWarning, match="formatted as percentages"):
        found = read_modes(path)
    assert (found.frequencies_hz.tolist(), found.labels) == ([2, 7.5], ("1", "2"))
    assert found.shapes.tolist() == [[0.5, 1.037], [991, -0.25]]
    assert read_coordinates(path, ["2"]).tolist() == [[1.5, 0, 0]]
    path = workbook(tmp_path / "k.xlsx", M=[[2, 0], [0, 3]], K=[[5.5, -1], [-1, 4]])
    assert read_matrix(path, "K").tolist() == [[5.5, -1], [-1, 4]]
    with pytest.raises(InputError, match='sheets "M", "K"'):
        read_matrix(path)


def parquet(path, columns, field_metadata=None, metadata=None):
    arrow = pytest.importorskip("pyarrow", reason="needs the parquet extra")
    import pyarrow.parquet

    table = arrow.table(columns)
    fields = [f.with_metadata((field_metadata or {}).get(f.name, {})) for f in table.schema]
    pyarrow.parquet.write_table(table.cast(arrow.schema(fields, metadata)), path, 16)
    return path


def test_parquet(tmp_path):
    path, columns = tmp_path / "r.parquet", {"a": A, "note": ["x"] * 60, "b": B}
    units = {"a": {"unit": "g"}, "b": {"Units": "mm"}}
    assert_the_record(read_record(parquet(path, {"when": DATES} | columns, units)))
    attrs = '{"fs": 200, "units": {"a": "g", "b": "mm"}}'
    assert_the_record(read_record(parquet(path, columns, None, {"PANDAS_ATTRS": attrs})))
    titled = {"t [ms]": 1e3 * TIMES, "a [m/s2]": A, "b (mm)": B}
    assert_the_record(read_record(parquet(path, titled), ["a", "b"]), ("m/s2", "mm"))
    assert np.isnan(read_record(parquet(path, {"a": [1, None, 3]})).values[:][1, 0])
    modes = parquet(tmp_path / "m.parquet", {"f": [0.002, 0.0075]}, {"f": {"unit": "kHz"}})
    shapes = parquet(tmp_path / "s.parquet", {"label": ["1Z", "2Z"], "m1": A[:2], "m2": B[:2]})
    assert read_modes(modes, shapes).frequencies_hz.tolist() == [2, 7.5]


def with_table(path, version, index=None, **others):
    matio = pytest.importorskip("matio", reason="needs the matlab extra")
    import pandas

    columns = {"a": A, "b": B} | ({"t": TIMES} if index is None else {})
    frame = pandas.DataFrame(columns, index=None if index is None else pandas.Index(index))
    matio.save_to_mat(path, {"run": frame} | others, version=version)
    return path


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("index", [None, DATES, (1e9 * TIMES).round().astype("m8[ns]")])
def test_matlab_tables_and_timetables(tmp_path, version, index):
    assert_the_record(read_record(with_table(tmp_path / "r.mat", version, index)), ("", ""))


def test_the_units_of_a_matlab_table(tmp_path, monkeypatch):
    path = with_table(tmp_path / "r.mat", "v7")
    import matio.utils.converters.mattables as tables

    # mat-io writes no units of its own accord.
    properties = tables.make_table_props()
    units = np.empty((1, 3), object)
    units[0] = [np.array([unit]) for unit in ("g", "mm", "s")]
    properties[0, 0]["VariableUnits"] = units
    monkeypatch.setattr(tables, "make_table_props", lambda: properties)
    assert_the_record(read_record(with_table(path, "v7")))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_without_its_extra_an_object_names_the_mend(tmp_path, monkeypatch, version):
    path = with_table(tmp_path / "r.mat", version, c=A[:, None])
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match=r'"run" is a MATLAB table, .*\[matlab\]'):
        read_record(path, ["a"])
    assert "no rate was found" in read_record(path, ["c"]).notes[0]


def test_without_pyarrow_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    (tmp_path / "r.parquet").write_bytes(b"PAR1\x15")
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read_record(tmp_path / "r.parquet")


def outb(form):
    letters = 12 if form == 4 else 10
    data = struct.pack("<h", form) + struct.pack("<h", letters) * (form == 4)
    data += struct.pack("<iidd", 2, 60, *((1000.0, 7.0) if form == 1 else (0.0, 0.005)))
    data += struct.pack("<4f", 1e4, 1e4, 3, -5) * (form != 3) + struct.pack("<i", 3) + b"run"
    data += "".join(t.ljust(letters) for t in ["Time", "a", "b", "(s)", "(g)", "(mm)"]).encode()
    data += (7 + 5 * np.arange(60, dtype="<i4")).tobytes() * (form == 1)
    return data + (VALUES if form == 3 else np.rint(1e4 * VALUES + [3, -5]).astype("<i2")).tobytes()


@pytest.mark.parametrize("form", [1, 2, 3, 4])
def test_openfast_binary_output(tmp_path, form):
    (path := tmp_path / "r.outb").write_bytes(outb(form))
    assert_the_record(read_record(path), tolerance=1e-12)
    path.write_bytes(outb(form)[:-3])
    with pytest.raises(InputError, match="truncated"):
        read_record(path)


def test_an_outside_outb_file_reads_as_openfasts_library_reads_it(shared):
    reader = pytest.importorskip("openfast_io.FAST_output_reader")
    path = shared / "data" / "formats" / "5MW_OC3Mnpl_DLL_WTurb_WavesIrr.outb"
    record, (data, info, _) = read_record(path), reader.load_binary_output(path)
    np.testing.assert_array_equal(record.values[:], data[:, 1:])
    assert (list(record.units), record.sample_rate) == (info["attribute_units"][1:], 20)


@pytest.mark.parametrize("sizes", ["NPTS=   58, DT=   .0050 SEC,", "  58   0.00500  NPTS, DT"])
def test_a_peer_record(tmp_path, sizes):
    cells = [f"{value:11.4E}" for value in A[:58]]
    lines = ["PEER NGA RECORD", "Some valley, 180", "VELOCITY TIME SERIES IN UNITS OF CM/S", sizes]
    lines += ["".join(cells[i : i + 5]) for i in range(0, 58, 5)]
    (path := tmp_path / "RSN6.VT2").write_text("\n".join(lines) + "\n")
    record = read_record(path, ["velocity"])
    np.testing.assert_array_equal(record.values[:][:, 0], A[:58])
    assert (record.units, record.sample_rate) == (("cm/s",), 200)
    path.write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match="truncated: it announces 58 samples, and 55 follow"):
        read_record(path)


def rows(separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(TIMES, A, B, strict=True))


def test_catman_text_with_many_settings(tmp_path):
    head = (
        "HBM_CATMAN_DATAFILE_40\n\n01.03.2024\n10:00\nCHANNELS: 3\nSEPARATOR: 9\nMAXLINES: 60\n\n"
    )
    head += "Time  1 - default sample rate CH=1\ta CH=2\tb CH=3\ns\tg\tmm\n"
    settings = ["T0 =01.03.24 10:00:00", "dt =5 ms", "12345", "0", *["Filter: Bessel 5 Hz"] * 30]
    head += "".join("\t".join([line] * 3) + "\n" for line in settings)
    (tmp_path / "r.asc").write_text(head + "\n" + rows("\t").replace(".", ","))
    assert_the_record(read_record(tmp_path / "r.asc", ["a", "b"]))


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize(
    "footer", ["\nThis output file was closed on 01-Mar-2024 at 10:00:05.\n", "END\n", "Done, bye"]
)
def test_a_closing_sentence_is_passed_over(tmp_path, separator, footer):
    head = separator.join(["t", "a[g]", "b[mm]\n"])
    (path := tmp_path / "r.out").write_text(head + rows(separator) + footer)
    assert_the_record(read_record(path))
    path.write_text(head + rows(separator) + separator.join(["Mean", "0.1", "0.2\n"]))
    with pytest.raises(InputError, match="line 62"):
        read_record(path)


def test_netcdf_conventions(tmp_path):
    with h5py.File(tmp_path / "r.nc", "w") as file:
        file["clock"] = 5 * np.arange(60)
        file["clock"].attrs["units"] = "milliseconds since 2024-03-01"
        file["a"] = np.r_[np.rint((A[:-1] - 0.5) * 1e4), -32767].astype("i4")
        file["a"].attrs.update(scale_factor=1e-4, add_offset=0.5, _FillValue=-32767, units="g")
    record = read_record(tmp_path / "r.nc")
    np.testing.assert_allclose(record.values[:][:, 0], np.r_[A[:-1], np.nan], atol=1e-12)
    assert (record.sample_rate, record.units) == (200, ("g",))


@pytest.mark.parametrize(
    ("mode", "options"), [("r", {}), ("r+", {}), ("r", {"locking": True}), ("r", {"swmr": True})]
)
def test_a_file_that_h5py_has_open_is_readable_and_the_reverse(tmp_path, mode, options):
    values, path = np.random.default_rng(0).normal(size=(5000, 1)), tmp_path / "r.h5"
    with h5py.File(path, "w", libver="latest") as file:
        file["a"] = values
        np.testing.assert_array_equal(read_record(path).values[:], values)
    record = read_record(path)
    with h5py.File(path, mode, **options) as file:
        np.testing.assert_array_equal(read_record(path).values[:], values)
        np.testing.assert_array_equal(record.values[:], file["a"])
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="has changed"):
        record.values[10:20]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.csv", gzip.compress(b"a\n1\n2\n", mtime=0), "a compressed archive"),
        ("r.h5", b"version https://git-lfs.example/spec\n", "Git LFS pointer"),
        ("r.h5", b"a,b\n1,2\n", "another format than its name says"),
        ("r.mat", b"RIFF\0\0\0\0WAVEfmt ", "a WAV file"),
        ("r.bin", bytes(range(256)), "format that backforce does not know"),
        ("r.uff", b"a,b\n1,2\n", "is not a universal file"),
        ("r.tdms", b"a,b\n1,2\n" * 9, "cannot be read as a TDMS file"),
        ("r.v2", b"CORRECTED ACCELEROGRAM 89324\n" + b"1.5 2.5\n" * 9, "strong-motion file"),
        ("r.outb", b"\x09\0" * 40, "format number 9"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as error:
        read_record(tmp_path / name)
    assert not {"damaged", "truncated"} & set(str(error.value).replace(";", " ").split())


def test_a_librarys_own_failure_is_quoted(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "r.mat", {"a": A}, do_compression=True)
    monkeypatch.setattr(scipy.io, "loadmat", lambda *given, **options: None + 1)
    with pytest.raises(InputError, match="The reader stopped with TypeError") as error:
        read_record(tmp_path / "r.mat")
    assert "damaged" not in str(error.value)


def test_text_under_another_suffix_is_text(tmp_path):
    for name in ("r.xls", "r.mat"):
        (tmp_path / name).write_text("t\ta [g]\tb [mm]\n" + rows("\t"))
        assert_the_record(read_record(tmp_path / name))
