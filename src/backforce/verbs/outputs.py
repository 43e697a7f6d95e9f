"""Where a command's files go, and which existing files they must never replace."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from backforce.errors import InputError
from backforce.results.atomic import check_writable


@dataclass(frozen=True)
class Outputs:
    """The files beside `result`. `infix` tells apart those of a sweep's cases."""

    result: Path
    replaces: bool
    inputs: tuple[Path, ...]
    infix: str = ""
    siblings: list[Path] = field(default_factory=list)

    def sibling(self, suffix: str) -> Path:
        path = beside(self.result, self.infix + suffix)
        spare_inputs(path, self.inputs)
        check_writable(path, replace=self.replaces)
        self.siblings.append(path)
        return path


def beside(result: Path, suffix: str) -> Path:
    """The result's path with `suffix` in place of its .h5."""
    is_hdf5 = result.suffix.lower() in (".h5", ".hdf5", ".hdf")
    return result.parent / ((result.stem if is_hdf5 else result.name) + suffix)


def check_result_name(result: Path) -> None:
    """HDF5 under the name of a page, a table or a study would only puzzle whoever opens it."""
    if result.suffix.lower() in (".html", ".htm", ".csv", ".toml", ".json"):
        raise InputError(
            f"-o names the HDF5 result, so it cannot be {result}; give "
            f"{result.with_suffix('.h5')}, and any report, CSV or study goes beside it"
        )


def spare_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs, by any name, whatever --force says."""
    if output.is_file() and any(each.is_file() and output.samefile(each) for each in inputs):
        raise InputError(f"{output} is an input of this run, so it is kept; choose another -o")
