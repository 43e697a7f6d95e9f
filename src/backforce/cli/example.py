"""The bundled studies: `example` lists them, or writes one into the current folder."""

import difflib
import re
import tomllib
from pathlib import Path

from backforce.errors import InputError
from backforce.notation import columns
from backforce.results.atomic import write_atomically

_FOLDER = Path(__file__).resolve().parents[1] / "examples"


def list_examples() -> list[str]:
    rows = [
        (name, tomllib.loads(path.read_text("utf-8")).get("title", ""))
        for name, path in _studies().items()
    ]
    return [*columns(("Example", "Study"), rows), "", "Write one here: backforce example NAME"]


def write_example(name: str, *, replace: bool) -> list[str]:
    """Write the study and its files, or none of them if one is in the way."""
    studies = _studies()
    name = name.lower().removesuffix(".toml")
    if name not in studies:
        near = difflib.get_close_matches(name, studies, 1)
        mend = f"did you mean `{near[0]}`?" if near else f"choose from {', '.join(studies)}"
        raise InputError(f"there is no example `{name}`; {mend}")
    study = studies[name]
    files = [each for each in _files_of(study) if each == study or not _is_here(each)]
    for source in files:
        if Path(source.name).exists() and not replace:
            raise InputError(f"{source.name} exists already; add --force to replace it")
    for source in files:
        write_atomically(Path(source.name), source.read_bytes(), replace=replace)
    return [f"Wrote {source.name}" for source in files] + ["", f"Next: {_first_command(study)}"]


def _studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"), key=lambda path: path.stem)}


def _files_of(study: Path) -> list[Path]:
    """The study, and every bundled file that it names, in a key or a comment, and so on."""
    bundled = {path.name: path for path in _FOLDER.iterdir() if path.is_file()}
    files = [study]
    for file in files:
        if file.suffix == ".toml":
            named = dict.fromkeys(re.findall(r"[\w.-]*\w", file.read_text("utf-8")))
            files += [bundled[n] for n in named if n in bundled and bundled[n] not in files]
    return files


def _is_here(source: Path) -> bool:
    here = Path(source.name)
    return here.is_file() and here.read_bytes() == source.read_bytes()


def _first_command(study: Path) -> str:
    """The first command in the study's comments."""
    suggested = re.search(r"(?m)^#\s+((?:mpirun .*)?backforce \w+ .*)", study.read_text("utf-8"))
    return suggested[1] if suggested else f"backforce analyse {study.name}"
