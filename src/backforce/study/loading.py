"""Read a study file into a checked, immutable Study."""

import contextlib
import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from backforce.checks import file_path, listed, refusal, text
from backforce.errors import InputError
from backforce.study.keys import assign, parse_override
from backforce.study.schema.nonlinear import NonlinearEstimator
from backforce.study.schema.root import FORMAT_VERSION, StudySpec
from backforce.study.syntax import read_toml
from backforce.study.validation_errors import explain


@dataclass(frozen=True, eq=False)
class Study:
    """A checked study, as `load_study` returns it.

    Attributes
    ----------
    path
        The study file.
    document
        The TOML as written, after any overrides.
    spec
        Its checked form with the defaults filled in, and an attribute for each key.
    """

    path: Path
    document: dict[str, Any]
    spec: StudySpec

    @property
    def title(self) -> str:
        """The study's title, or else its file's name without the suffix."""
        return self.spec.title or self.path.stem

    @property
    def is_nonlinear(self) -> bool:
        """Whether its estimator is one of the nonlinear filters."""
        return isinstance(self.spec.estimators[0], NonlinearEstimator)

    def changed(self, values: Mapping[str, Any]) -> "Study":
        """The study with other values for some keys.

        Parameters
        ----------
        values
            The new values by dotted key, such as {"sensor.*.noise_std": 0.1}. None removes a key.

        Returns
        -------
        Study
            A new study, checked again.
        """
        return _checked(self.path, self.document, values.items())

    def files(self) -> list[Path]:
        """Every data file that the study names, in its load cases too."""
        dumps = [self._dump()]
        for case in self.spec.place.cases:
            with contextlib.suppress(InputError):  # `place` says what is wrong with a case.
                dumps.append(self.changed(case.values)._dump())
        return list(dict.fromkeys(_paths(dumps)))

    def resolved_toml(self) -> str:
        """The study with every default filled in and every path made absolute."""
        return tomli_w.dumps(_with_paths(self._dump(), self._dump(), None))

    def toml_for(self, folder: Path) -> str:
        """The study as written, for a file in another folder.

        Parameters
        ----------
        folder
            Where that file will lie.

        Returns
        -------
        str
            TOML whose paths are relative to that folder.
        """
        document = {"format_version": FORMAT_VERSION, **self.document}
        return tomli_w.dumps(_with_paths(document, self._dump(), Path(folder).resolve()))

    def error(self, key: str, message: str) -> InputError:
        """An error that names the study file and a key.

        Parameters
        ----------
        key
            The dotted key at fault.
        message
            What is wrong, and the mend.

        Returns
        -------
        InputError
            For the caller to raise.
        """
        return _located(InputError, self.path, f"{key}: {message}")

    @contextlib.contextmanager
    def blame(self, key: str = "") -> Iterator[None]:
        """Within this context, add the file and a key to any InputError that does not name them.

        Parameters
        ----------
        key
            The dotted key to name, if any.
        """
        try:
            yield
        except InputError as error:
            if getattr(error, "study_path", None) == self.path:
                raise
            message = f"{key}: {error}" if key else str(error)
            raise _located(type(error), self.path, message) from error

    def _dump(self) -> dict[str, Any]:
        return self.spec.model_dump(by_alias=True, exclude_none=True, warnings=False)


def _located(kind: type[InputError], path: Path, *lines: str) -> InputError:
    """An error that names the study file, and is marked so that `blame` adds it no more."""
    error = kind("\n".join(f"{path}: {line}" for line in lines))
    vars(error)["study_path"] = path
    return error


def require_study(study: object) -> None:
    if not isinstance(study, Study):
        raise refusal("the study", "what load_study(path) returns", study)


def load_study(path: str | Path, overrides: Iterable[str] = ()) -> Study:
    """Read a study file and check its keys. Its data files are read when a problem is built.

    Parameters
    ----------
    path
        The TOML file. Paths inside it are relative to its folder.
    overrides
        Texts of the form KEY=VALUE, as `--set` takes them, such as ["seed=3"].

    Returns
    -------
    Study
        The checked study.
    """
    if isinstance(overrides, Mapping):
        raise InputError('give the overrides as a list of texts, such as ["seed=3"]')
    path, overrides = file_path(path), [text("an override", each) for each in listed(overrides)]
    document = read_toml(path)
    return _checked(path, document, map(parse_override, overrides))


def _checked(path: Path, document: dict[str, Any], changes: Iterable[tuple[str, Any]]) -> Study:
    try:
        document = copy.deepcopy(document)
    except RecursionError:
        raise InputError(f"{path} nests its tables too deeply; mend its dotted keys") from None
    for key, value in changes:
        try:
            assign(document, key, copy.deepcopy(value))
        except InputError as error:
            raise _located(InputError, path, str(error)) from None
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        message = f"format_version: this release reads up to {FORMAT_VERSION}; upgrade backforce"
        raise _located(InputError, path, message)
    try:
        spec = StudySpec.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise _located(InputError, path, *explain(error, document)) from None
    study = Study(path, document, spec)
    if len(spec.estimators) > 1 and any(isinstance(e, NonlinearEstimator) for e in spec.estimators):
        raise study.error(
            "estimator", "only linear estimators can be listed; use a [sweep] instead"
        )
    _require_distinct_names(study)
    return study


def _require_distinct_names(study: Study) -> None:
    """A target may share a sensor's name: it is then the estimate of what that sensor reads."""
    for tables in (("force", "target"), ("sensor",), ("ambient",), ("parameter",)):
        owners: dict[str, str] = {}
        for table in tables:
            for number, entry in enumerate(getattr(study.spec, table), 1):
                name, key = getattr(entry, "name", None), f"{table}[{number}]"
                if name is not None and owners.setdefault(name, key) != key:
                    message = f'"{name}" is the name of {owners[name]} too; rename one'
                    raise study.error(f"{key}.name", message)


def _paths(node: Any) -> Iterator[Path]:
    if isinstance(node, Path):
        yield node
    elif isinstance(node, dict | list):
        for member in node.values() if isinstance(node, dict) else node:
            yield from _paths(member)


def _with_paths(written: Any, checked: Any, folder: Path | None) -> Any:
    """`written`, with each value that `checked` knows for a path re-expressed from a folder."""
    if isinstance(checked, Path):
        return Path(os.path.relpath(checked, folder) if folder else checked).as_posix()
    if isinstance(written, dict) and isinstance(checked, dict):
        return {key: _with_paths(value, checked.get(key), folder) for key, value in written.items()}
    if isinstance(written, list) and isinstance(checked, list):
        return [_with_paths(*pair, folder) for pair in zip(written, checked, strict=True)]
    return written
