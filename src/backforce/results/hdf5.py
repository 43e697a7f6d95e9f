"""Result files: HDF5 in which every dataset has named axes, a unit and a description.

Axes are dimension scales in the group `axes`. Where the entries of an axis have different units,
they are listed in `axes/<name>_unit`, and a dataset's unit refers to them as in "[quantity]^2/Hz".
"""

import contextlib
import json
import math
import platform
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from backforce.errors import InputError
from backforce.results.atomic import atomic_path
from backforce.results.full_disk import ErrorDeferringFile
from backforce.results.opening import open_hdf5
from backforce.version import __version__

FORMAT = "backforce result"
FORMAT_VERSION = 1
LAYOUT = ("v108", "v108")  # HDF5 1.8's has checksums, and old MATLAB releases read it.

_LIBRARIES = ("numpy", "scipy", "numba", "h5py", "mpi4py", "optuna")
_CHUNK_VALUES = 1 << 17


class ResultWriter:
    """Fills one result. Users' names belong in the values of an axis, never in a path."""

    def __init__(self, group: h5py.Group, check_disk: Callable[[], None] = lambda: None) -> None:
        self.group = group
        self._check_disk = check_disk

    def axis(
        self,
        name: str,
        values: ArrayLike,
        unit: str | Sequence[str] = "",
        description: str = "",
    ) -> None:
        """Define an axis by its numbers or labels; `unit` may be a list, with one for each."""
        shared = unit if isinstance(unit, str) else ""
        self._make_axis(self._store(f"axes/{name}", values), name, shared, description)
        if not isinstance(unit, str):
            units = np.array(unit, dtype=str)
            self.add(f"axes/{name}_unit", units, (name,), "", f"The unit of each {name}")

    def channel_axis(self, name: str, channels: Sequence[Any], description: str = "") -> None:
        """Define an axis by things that each have a `name` and a `unit`."""
        names = np.array([channel.name for channel in channels], str)
        self.axis(name, names, [channel.unit for channel in channels], description)

    def even_axis(
        self, name: str, count: int, step: float, unit: str, *, start: float = 0.0
    ) -> None:
        """Define an evenly spaced axis, such as time, without holding it in memory."""
        scale = self._create(f"axes/{name}", (count,), np.float64)
        for first in range(0, count, _CHUNK_VALUES):
            last = min(first + _CHUNK_VALUES, count)
            scale[first:last] = start + step * np.arange(first, last)
        self._make_axis(scale, name, unit, "")

    def add(
        self, path: str, values: ArrayLike, axes: Sequence[str], unit: str, description: str
    ) -> None:
        """Store numbers or text. `unit` is "1" for a pure number, and empty for text."""
        self._describe(self._store(path, values), axes, unit, description)

    def stream(
        self, path: str, shape: Sequence[int], axes: Sequence[str], unit: str, description: str
    ) -> h5py.Dataset:
        """A float64 dataset to fill by slices along its longest axis. Unwritten values are NaN."""
        dataset = self._create(path, tuple(shape), np.float64, fill=np.nan)
        self._describe(dataset, axes, unit, description)
        return dataset

    def require_room(self, values: int, mend: str) -> None:
        """Refuse to begin a dataset of so many float64 values if the disk cannot hold it."""
        folder = Path(self.group.file.filename).parent
        if 8 * values > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"the result would take {8 * values / 2**30:,.1f} GiB, and {folder.resolve()} has "
                f"{free / 2**30:,.1f} GiB free; {mend}, or choose another -o"
            )

    def part(self, path: str) -> "ResultWriter":
        """A result inside this one, with axes of its own."""
        self._check_disk()
        return ResultWriter(self.group.create_group(path, track_order=True), self._check_disk)

    def copy(self, source: h5py.Group) -> None:
        """Take over a result from another file. HDF5's own copy would lose the axes."""
        datasets: dict[str, h5py.Dataset] = {}

        def take(path: str, member: h5py.Group | h5py.Dataset) -> None:
            if isinstance(member, h5py.Dataset):
                source.copy(member, self.group, path, without_attrs=True)
                datasets[path] = member
            else:
                self.group.create_group(path).attrs.update(member.attrs)

        self.group.attrs.update(source.attrs)
        source.visititems(take)
        for path, old in sorted(datasets.items(), key=lambda item: not item[1].is_scale):
            new, unit, description = self.group[path], old.attrs["unit"], old.attrs["description"]
            if old.is_scale:
                self._make_axis(new, path.rpartition("/")[2], unit, description)
            else:
                axes = [dimension.label for dimension in old.dims]
                home = new.parent  # The axes are those of the nearest enclosing result.
                while not all(f"axes/{name}" in home for name in axes):
                    home = home.parent
                ResultWriter(home)._describe(new, axes, unit, description)

    def label(
        self,
        *,
        verb: str,
        kind: str,
        title: str,
        seed: int,
        study: str,
        summary: Mapping[str, Any],
        warnings: Sequence[str] = (),
    ) -> None:
        """Record what was asked, as the TOML text `study`, and the answer in brief."""
        self.group.attrs.update(
            verb=verb,
            kind=kind,
            title=_storable(title),
            seed=seed,
            study=_storable(study),
            summary=strict_json(summary),
            warnings=strict_json(list(warnings)),
        )

    def _store(self, path: str, values: ArrayLike) -> h5py.Dataset:
        array = np.asarray(values)
        if array.dtype.kind in "UO":
            texts = np.array([_storable(str(text)) for text in array.flat], dtype=object)
            return self.group.create_dataset(
                path, data=texts.reshape(array.shape), dtype=h5py.string_dtype()
            )
        dataset = self._create(path, array.shape, array.dtype)
        if array.size:
            dataset[()] = array
        return dataset

    def _create(
        self, path: str, shape: tuple[int, ...], dtype: DTypeLike, fill: float | None = None
    ) -> h5py.Dataset:
        self._check_disk()
        size = math.prod(shape)
        if not shape or not size:
            return self.group.create_dataset(path, shape, dtype)
        chunks = list(shape)
        longest = shape.index(max(shape))
        chunks[longest] = -(-shape[longest] // -(-size // _CHUNK_VALUES))
        return self.group.create_dataset(
            path, shape, dtype, chunks=tuple(chunks), fletcher32=True, fillvalue=fill
        )

    def _make_axis(self, scale: h5py.Dataset, name: str, unit: str, description: str) -> None:
        scale.make_scale(name)
        scale.attrs.update(unit=unit, description=description or name.replace("_", " "))

    def _describe(
        self, dataset: h5py.Dataset, axes: Sequence[str], unit: str, description: str
    ) -> None:
        scales = [self.group[f"axes/{name}"] for name in axes]
        expected = tuple(len(scale) for scale in scales)
        if dataset.shape != expected:
            raise ValueError(
                f"{dataset.name} has shape {dataset.shape}, but its axes {tuple(axes)} "
                f"have lengths {expected}"
            )
        for dimension, name, scale in zip(dataset.dims, axes, scales, strict=True):
            dimension.label = name
            dimension.attach_scale(scale)
        dataset.attrs.update(unit=_storable(unit), description=_storable(description))


@contextlib.contextmanager
def create_result(path: Path, *, replace: bool = False) -> Iterator[ResultWriter]:
    """A new result file, which appears at `path` only if the block ends without an error."""
    with atomic_path(path, replace=replace) as temporary, ErrorDeferringFile(temporary) as sink:
        file = h5py.File(temporary, "w", "fileobj", LAYOUT, track_order=True, fileobj=sink)
        try:
            file.attrs.update(
                format=FORMAT, format_version=FORMAT_VERSION, versions=json.dumps(_versions())
            )
            yield ResultWriter(file, sink.check)
        except BaseException:
            with contextlib.suppress(OSError, RuntimeError):  # The first failure is the cause.
                file.close()
            sink.check()
            raise
        file.close()
        sink.check()


@contextlib.contextmanager
def open_result(path: str | Path) -> Iterator[h5py.File]:
    """Open a result for reading. A foreign, damaged or newer file raises InputError."""
    path = Path(path)
    with _open_hdf5(path) as file:
        try:
            _check_format(path, file)
            yield file
        except (OSError, KeyError, RuntimeError, json.JSONDecodeError, UnicodeError) as error:
            raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    reason = error.args[0] if isinstance(error, KeyError) and error.args else error
    return InputError(
        f"{path} is damaged or incomplete ({reason}); copy it again, or repeat the run that made it"
    )


def read_summary(result: h5py.Group) -> dict[str, Any]:
    """The summary that --json printed."""
    return dict(json.loads(result.attrs["summary"]))


def read_texts(result: h5py.Group, path: str) -> list[str]:
    """The labels of an axis, or any other list of text."""
    dataset = result[path]
    values = dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
    return [str(value) for value in np.ravel(values)]


def read_axis(result: h5py.Group, name: str) -> tuple[list[str], list[str]]:
    """The labels of an axis, and the unit of each."""
    return read_texts(result, f"axes/{name}"), read_texts(result, f"axes/{name}_unit")


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that every parser reads: NaN and infinity become null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def _storable(text: str) -> str:
    """HDF5 text holds neither NUL nor the surrogates of a file name in a legacy encoding."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def _versions() -> dict[str, str]:
    versions = {"backforce": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def _open_hdf5(path: Path) -> h5py.File:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; give the .h5 file that a backforce command wrote")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        if h5py.is_hdf5(path):
            return open_hdf5(path)
    except (OSError, RuntimeError) as error:
        raise damaged(path, error) from None
    raise InputError(
        f"{path} is not an HDF5 file; give the .h5 file that a backforce command wrote"
    )


def _check_format(path: Path, file: h5py.File) -> None:
    if str(file.attrs.get("format")) != FORMAT:
        if list(file) == ["checkpoint"]:
            raise InputError(f"{path} is a checkpoint; finish its run with --resume first")
        raise InputError(f"{path} is an HDF5 file, but not a result that backforce wrote")
    version = file.attrs["format_version"]
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has result format {version}, and backforce {__version__} reads format "
            f"{FORMAT_VERSION}; upgrade backforce"
        )
