import json

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import assert_explains_itself, datasets

from backforce.errors import InputError
from backforce.results.hdf5 import create_result, open_result, read_summary, read_texts, strict_json

PSD = np.arange(6.0).reshape(2, 3) + 0.123456789


def write(path, names=("p", "a/11"), **options):
    with create_result(path, **options) as result:
        result.axis("quantity", names, ["N", "m/s^2"])
        result.axis("frequency", [0.0, 1.0, 2.0], "Hz")
        result.add("error/psd", PSD, ("quantity", "frequency"), "[quantity]^2/Hz", "Error PSD")
        result.label(
            verb="analyse", kind="linear", title="T", seed=7, study="seed = 7", summary={"a": 1}
        )
    return path


def test_plain_h5py_finds_axes_and_units(tmp_path):
    with h5py.File(write(tmp_path / "r.h5")) as file:
        psd = file["error/psd"]
        np.testing.assert_array_equal(psd, PSD)
        assert [dimension.label for dimension in psd.dims] == ["quantity", "frequency"]
        assert list(psd.dims[0][0].asstr()) == ["p", "a/11"]
        assert psd.dims[1][0].attrs["unit"] == "Hz"
        assert list(file["axes/quantity_unit"].asstr()) == ["N", "m/s^2"]
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
    assert_explains_itself(tmp_path / "r.h5")


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")))
def test_any_name_comes_back(tmp_path, name):
    with open_result(write(tmp_path / "r.h5", (name, "b"), replace=True)) as file:
        assert read_texts(file, "axes/quantity") == [name, "b"]
        assert read_summary(file) == {"a": 1}


def test_a_stream_fills_by_slices_along_an_even_axis(tmp_path):
    count = 300_001
    with create_result(tmp_path / "r.h5") as result:
        result.even_axis("time", count, 0.25, "s", start=1.0)
        result.stream("force", (count,), ("time",), "N", "Force")[:-1] = 2.0
    stored = datasets(tmp_path / "r.h5")
    np.testing.assert_array_equal(stored["axes/time"], 1 + np.arange(count) / 4)
    np.testing.assert_array_equal(stored["force"], [2.0] * (count - 1) + [np.nan])


def test_empty_axes_and_scalars_are_stored(tmp_path):
    with create_result(tmp_path / "r.h5") as result:
        result.axis("target", [], [])
        result.add("variance", np.empty(0), ("target",), "1", "Nothing")
        result.add("level", 0.01, (), "1", "A number")
    with open_result(tmp_path / "r.h5") as file:
        assert read_texts(file, "axes/target") == []
        assert file["level"][()] == 0.01


def test_values_that_do_not_fit_their_axes_leave_no_file(tmp_path):
    with pytest.raises(ValueError, match="shape"), create_result(tmp_path / "r.h5") as result:
        result.axis("mode", [1, 2, 3])
        result.add("frequency", [1.0, 2.0], ("mode",), "Hz", "Too few")
    assert not list(tmp_path.iterdir())


def foreign(path):
    h5py.File(path, "w").close()


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


def flipped(path):
    content = bytearray(path.read_bytes())
    content[content.index(PSD.tobytes()) + 9] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_text("seed = 1"), "not an HDF5 file"),
        (lambda path: path.write_bytes(b""), "not an HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
        (flipped, "damaged"),
        (foreign, "not a result that backforce wrote"),
        (newer, "format 2.*upgrade"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, spoil, message):
    path = write(tmp_path / "r.h5")
    spoil(path)
    with pytest.raises(InputError, match=f"r.h5.*{message}"), open_result(path) as file:
        file["error/psd"][()]


def test_json_is_strict():
    summary = {"a": np.array([1.5, np.nan]), "b": (np.int64(3), -np.inf), "c": np.bool_(True)}
    assert strict_json(summary) == '{"a": [1.5, null], "b": [3, null], "c": true}'
