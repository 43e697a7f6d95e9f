"""Records in the formats of instruments, written and read by the field's own libraries."""

import h5py
import lvm_read
import numpy as np
import pytest
import pyuff
import scipy.io
from nptdms import ChannelObject, TdmsFile, TdmsWriter

from backforce.errors import InputError
from backforce.io import labview
from backforce.io.records import read_record

VALUES = np.random.default_rng(0).normal(size=(50, 2)).round(4)
A, B = VALUES.T


def matlab_73(path, variables):
    """HDF5 as MATLAB lays it out: transposed, with a class on each variable."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def store(name, value):
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
            return file[name].ref

        for name, value in variables.items():
            if isinstance(value, list):
                members = [[store(f"#refs#/{name}{i}", item)] for i, item in enumerate(value)]
                file[name] = np.array(members, h5py.ref_dtype)
                file[name].attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                store(name, value)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/data"] = VALUES
        file["run/data"].attrs["columns"] = ["a", "b"]
        file["run"].attrs["sample_rate"] = 200


def tdms(path):
    with TdmsWriter(path) as writer:
        for part in np.split(VALUES, 2):
            timing = {"wf_increment": 0.005, "unit_string": "g"}
            writer.write_segment(
                [ChannelObject("run", n, v, timing) for n, v in zip("ab", part.T, strict=True)]
            )


def uff_text(unit="g", step=0.005):
    text = ""
    for node, (name, values) in enumerate(zip("ab", VALUES.T, strict=True), 1):
        numbers = [f"{value:13.5E}" for value in values]
        lines = [
            *("    -1", "    58", name, *["NONE"] * 4),
            f"{1:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}",
            f"{2:10}{len(values):10}{1:10}{0:13.5E}{step:13.5E}{0:13.5E}",
            *(f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {u}" for kind, u in ((17, "s"), (12, unit))),
            *[f"{0:10}{0:5}{0:5}{0:5} {'NONE':20} NONE"] * 2,
            *("".join(numbers[i : i + 6]) for i in range(0, len(numbers), 6)),
        ]
        text += "\n".join([*lines, "    -1\n"])
    return text


def binary_uff(path):
    (text := path.with_name("text.uff")).write_text(uff_text())
    for dataset in pyuff.UFF(str(text)).read_sets():
        pyuff.UFF(str(path)).write_sets({**dataset, "binary": 1}, mode="add")


def lvm_text(times="One", separator="\t"):
    def line(key, value):
        return [key, value, *[""] * (times == "Multi"), value, ""]

    names = ["X_Value", "a", *["X_Value"] * (times == "Multi"), "b", "Comment"]
    stamps = ["" if times == "No" else f"{k / 200:.6f}" for k in range(len(VALUES))]
    lines = [
        *(["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]),
        *(["X_Columns", times], ["***End_of_Header***", ""], ["", ""], ["Channels", "2"]),
        *(line("Samples", "50"), line("Y_Unit_Label", "g"), line("Delta_X", "0.005000")),
        *(["***End_of_Header***"], names),
        *([t, a, *[t] * (times == "Multi"), b] for t, a, b in zip(stamps, A, B, strict=True)),
    ]
    return "".join(separator.join(map(str, cells)) + "\n" for cells in lines)


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def cells(*arrays):
    holder = np.empty(len(arrays), object)
    holder[:] = arrays
    return holder


AB = ["a", "b"]
FILES = {
    "vectors.mat": (lambda p: scipy.io.savemat(p, {"a": A, "b": B[:, None], "Fs": 200}), AB),
    "struct.mat": (
        lambda p: scipy.io.savemat(p, {"s": {"a": A, "b": B, "dt": 0.005}}),
        ["s.a", "b"],
    ),
    "rows.mat": (
        lambda p: scipy.io.savemat(p, {"y": VALUES.T, "t": np.arange(50) / 200}),
        ["y:1", "y:2"],
    ),
    "cells.mat": (lambda p: scipy.io.savemat(p, {"c": cells(A, B), "fs": 200}), ["c/1", "c/2"]),
    "v73.mat": (lambda p: matlab_73(p, {"y": VALUES, "fs": 200.0}), ["y:1", "y:2"]),
    "cells73.mat": (lambda p: matlab_73(p, {"c": [A, B], "fs": 200.0}), ["c/1", "c/2"]),
    "table.h5": (hdf5, AB),
    "hdf5.dat": (hdf5, AB),
    "arrays.npz": (lambda p: np.savez(p, a=A, b=B, sample_rate=200), AB),
    "fields.npy": (
        lambda p: np.save(p, np.rec.fromarrays([np.arange(50) / 200, A, B], names="t,a,b")),
        AB,
    ),
    "segments.tdms": (tdms, ["a", "run/b"]),
    "text.uff": (text(uff_text()), ["1Z", "2+Z"]),
    "binary.uff": (binary_uff, AB),
    "spaces.unv": (text(uff_text().replace("\n", "  \r\n").rstrip()), AB),
    "fortran.uff": (text(uff_text().replace("E+", "D+").replace("E-", "D-"), "utf-16"), AB),
    "uff.txt": (text(uff_text()), AB),
    "one.lvm": (text(lvm_text()), AB),
    "multi.lvm": (text(lvm_text("Multi").replace("\n", " \n")), AB),
    "untimed.lvm": (text(lvm_text("No").replace(".", ","), "utf-16"), AB),
    "commas.lvm": (text(lvm_text(separator=",")), AB),
    "lvm.txt": (text(lvm_text("No")), AB),
}


@pytest.mark.parametrize("name", FILES)
def test_the_values_and_the_rate_come_back(tmp_path, name):
    write, columns = FILES[name]
    write(tmp_path / name)
    record = read_record(tmp_path / name, columns)
    np.testing.assert_allclose(record.values[:], VALUES, rtol=1e-7)
    np.testing.assert_array_equal(record.values[20:30], record.values[:][20:30])
    assert record.sample_rate == 200


@pytest.mark.parametrize("name", [name for name in FILES if not name.startswith(("lvm", "hdf5"))])
def test_a_truncated_file_is_refused(tmp_path, name):
    write, columns = FILES[name]
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(0.8 * path.stat().st_size) // 2 * 2])
    with pytest.raises(InputError, match="truncated"):
        read_record(path, columns).values[:]


def test_a_plain_array_has_numbered_columns(tmp_path):
    np.save(tmp_path / "r.npy", np.c_[np.arange(50) / 200, VALUES])
    record = read_record(tmp_path / "r.npy", time=1)
    np.testing.assert_array_equal(record.values[:], VALUES)
    assert record.sample_rate == 200


def test_dataset_164_gives_the_unit_where_a_channel_has_none(tmp_path):
    factors = "".join(f"{value:25.17E}" for value in (1000, 1, 1))
    units = f"    -1\n   164\n{10:10}{'mm':20}{2:10}\n{factors}\n{273.15:25.17E}\n    -1\n"
    (tmp_path / "r.uff").write_text(units + uff_text("NONE"))
    assert read_record(tmp_path / "r.uff").units == ("mm/s2", "mm/s2")


@pytest.mark.parametrize(
    ("name", "write", "phrase"),
    [
        ("r.npy", lambda p: np.save(p, cells(A, B)), "cannot be read"),
        ("r.npz", lambda p: np.savez(p, a=A, b=B[1:]), "differ in length"),
        ("r.npz", lambda p: np.savez(p, a=A + 1j), "does not hold real numbers"),
        ("r.npz", lambda p: np.savez(p, a=np.r_[A, 9.9e37]), 'sample 51 of "a" is 9.9e'),
        ("r.mat", lambda p: scipy.io.savemat(p, {"note": "hello"}), "no array of numbers"),
        ("r.lvm", text(lvm_text().replace(str(A[3]), "1.2.3")), 'line 15: "1.2.3" is not a number'),
        ("r.uff", text(uff_text().replace("5.00000E-03", "4.00000E-03", 1)), "one rate"),
    ],
)
def test_the_cause_is_named(tmp_path, name, write, phrase):
    write(tmp_path / name)
    with pytest.raises(InputError, match=phrase):
        read_record(tmp_path / name).values[:]


def test_a_file_beyond_its_limit_is_refused_unread(tmp_path):
    with (tmp_path / "r.lvm").open("wb") as file:
        file.truncate(labview.MAX_LVM_BYTES + 1)
    with pytest.raises(InputError, match=r"limit .* 256 MiB; log to TDMS"):
        read_record(tmp_path / "r.lvm")


def of_uff(path):
    dataset = pyuff.UFF(str(path)).read_sets(0)
    return dataset["data"][: dataset["num_pts"], None]


def of_lvm(path, first=0):
    return lvm_read.read(str(path), read_from_pickle=False, dump_file=False)[0]["data"][:, first:]


def of_tdms(path):
    return np.transpose([channel[:] for channel in TdmsFile.read(path).groups()[0].channels()])


def of_hammer(path):
    lines = path.read_text("utf-8-sig").splitlines()[1:]
    return [[float(line.split(";")[1].replace(",", "."))] for line in lines]


@pytest.mark.parametrize(
    ("name", "options", "expected", "rate"),
    [
        ("Sample_UFF58b_bin.uff", {}, of_uff, 65536),
        ("time-history-not-all-columns-filled.uff", {}, of_uff, 20000),
        ("short.lvm", {}, of_lvm, 25600),
        ("long_single_header_multi_ch.lvm", {}, of_lvm, 1024),
        ("with_comments.lvm", {"time": False}, lambda p: of_lvm(p)[:, 1:4], None),
        ("data_set_1_downsampled_by_64.lvm", {"time": "X_Value"}, lambda p: of_lvm(p, 1), 800),
        ("raw1.tdms", {}, of_tdms, 50000),
        ("Data_1_3.mat", {}, lambda p: scipy.io.loadmat(p)["Data"], None),
        ("testfile1.mat", {"columns": ["secondvar"]}, lambda p: [[1], [2], [3], [4]], None),
        ("gr3_1D_x_1hit_2025-03-27-10-51-39.csv", {}, of_hammer, pytest.approx(1651, abs=1)),
    ],
)
def test_outside_files_read_as_their_libraries_read_them(shared, name, options, expected, rate):
    path = shared / "data" / "formats" / name
    record = read_record(path, **options)
    np.testing.assert_array_equal(record.values[:], expected(path))
    assert record.sample_rate == rate


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("non_ascii_header.uff", "frequency response function"),
        ("data_set_1_downsampled_by_64.lvm", "51200 Hz, but .* 800 Hz"),
        ("with_comments.lvm", "uneven"),
        ("testfile1.mat", "differ in length"),
        ("uff55_translation.uff", "modes_file"),
        ("plate_py.op2", "modes_file"),
    ],
)
def test_outside_files_without_a_usable_record_say_why(shared, name, phrase):
    with pytest.raises(InputError, match=phrase):
        read_record(shared / "data" / "formats" / name)


@pytest.mark.parametrize(
    "variables",
    [
        {"data": VALUES, "ChannelNames": ["a", "b"], "units": ["g", "mm"], "setup": {"Fs": 200}},
        {"data": VALUES, "names": "a, b", "Units": "g, mm", "fs": "200 Hz"},
        {"a": A, "a_unit": "g", "gauge": {"b": B, "unit": "mm"}, "dt": 0.005},
    ],
)
def test_names_units_and_rate_beside_the_arrays(tmp_path, variables):
    scipy.io.savemat(tmp_path / "r.mat", variables)
    record = read_record(tmp_path / "r.mat", ["a", "b"])
    np.testing.assert_array_equal(record.values[:], VALUES)
    assert (record.units, record.sample_rate) == (("g", "mm"), 200)


def test_hdf5_fill_values_links_and_the_units_of_fields(tmp_path):
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file["table"] = np.rec.fromarrays([5 * np.arange(50), A], names="time,a")
        file["table"].attrs["units"] = ["ms", "g"]
        file["raw/7"], file["b"] = np.r_[-9999, B[1:]], h5py.SoftLink("/raw/7")
        file["raw/7"].attrs["_FillValue"] = -9999
    record = read_record(tmp_path / "r.h5", ["a", "b"])
    np.testing.assert_array_equal(record.values[:], np.c_[A, np.r_[np.nan, B[1:]]])
    assert (record.units, record.sample_rate) == (("g", ""), 200)


def test_an_npz_may_hold_dates_and_objects_that_stay_unread(tmp_path):
    times = np.datetime64("2025-03-27") + np.arange(50) * np.timedelta64(5, "ms")
    np.savez(tmp_path / "r.npz", a=A, b=B, when=times, setup={"gain": 2})
    record = read_record(tmp_path / "r.npz")
    np.testing.assert_array_equal(record.values[:], VALUES)
    assert record.sample_rate == 200


def test_a_rate_and_a_step_must_agree(tmp_path):
    np.savez(tmp_path / "r.npz", a=A, fs=200, dt=0.01)
    with pytest.raises(InputError, match='"fs" gives 200 Hz, but "dt" gives 100 Hz'):
        read_record(tmp_path / "r.npz")
    assert read_record(tmp_path / "r.npz", time=False).sample_rate is None


def test_a_uff_function_called_time_is_no_time_column(tmp_path):
    for node, values in enumerate((A, B), 1):
        place = {"rsp_node": node, "rsp_dir": 3, "ref_node": 1, "ref_dir": 1}
        item = {"type": 58, "binary": 0, "func_type": 1, "id1": "Time", **place}
        item |= {"data": values, "x": np.arange(50) / 200, "abscissa_spacing": 1}
        item |= {"orddenom_spec_data_type": 0, "ordinate_spec_data_type": 12}
        item |= {"abscissa_spec_data_type": 17}
        pyuff.UFF(str(tmp_path / "r.uff")).write_sets(item, "add")
    np.testing.assert_allclose(read_record(tmp_path / "r.uff", ["2Z"]).values[:][:, 0], B)


def test_an_lvm_file_cut_within_its_last_number_is_refused(tmp_path):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\n***End_of_Header***\t\n\n"
    text += "Channels\t1\t\nSamples\t50\t\n***End_of_Header***\t\t\nX_Value\ta\tComment\n"
    text += "\n".join(f"{i / 200:.6f}\t{a:.6f}" for i, a in enumerate(A))
    (path := tmp_path / "r.lvm").write_text(text)
    np.testing.assert_array_equal(read_record(path).values[:][:, 0], A)
    path.write_text(text[:-4])
    with pytest.raises(InputError, match="line 59: the file ends within a number"):
        read_record(path)
