"""Matrices as lists of entries, as Abaqus and CalculiX write them, and the labels of their rows."""

import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from backforce.errors import InputError, warn
from backforce.io.matrix_files.market import MAX_ROWS
from backforce.io.mode_set import DIRECTIONS
from backforce.io.text.encoding import read_text
from backforce.io.text.truncation import ALIKE, check_ending

_GAP = r"(?:[ \t]*,[ \t]*|[ \t]+)"
_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?[ \t,]*"
_FORMS = {
    5: rf"[ \t]*-?\d+{_GAP}\d+{_GAP}-?\d+{_GAP}\d+{_GAP}{_VALUE}",  # Node, DOF, node, DOF, value.
    3: rf"[ \t]*\d+{_GAP}\d+{_GAP}{_VALUE}",  # Row, column, value.
}
_REMARKS = re.compile(r"(?m)^[ \t]*[*%#].*")
_ANSYS = dict(zip(("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ"), DIRECTIONS, strict=True))


def width_of(text: str) -> int | None:
    """5 or 3 if the text begins as a list of entries does."""
    lines = [line for line in _REMARKS.sub("", text[:20_000]).split("\n") if line.strip()]
    fitting = (n for n, form in _FORMS.items() if all(re.fullmatch(form, x) for x in lines[:2]))
    return next(fitting, None) if lines else None


def _label(node: int, freedom: int) -> str:
    return f"{node}{DIRECTIONS[freedom - 1]}" if 1 <= freedom <= 6 else f"{node}:{freedom}"


def from_entries(path: Path, text: str, width: int) -> tuple[Any, list[str] | None]:
    """The matrix, of which one triangle stands for both, and its rows' labels if it has nodes."""
    from scipy.sparse import coo_array, diags_array

    if len(re.findall(r"(?im)^\*MATRIX", text)) > 1:
        raise InputError(f"{path} holds several matrices; save each to a file of its own")
    body = _REMARKS.sub("", text)
    if odd := re.search(rf"(?m)^(?!{_FORMS[width]}$|[ \t\x1a]*$).+", body):
        form = "node, DOF, node, DOF, value" if width == 5 else "row, column, value"
        raise InputError(
            f'{path}, line {body.count(chr(10), 0, odd.start()) + 1}: "{odd[0][:60]}" is not an '
            f"entry of the form {form}, as those above it are"
        )
    plain = re.sub("[dD]", "e", body).replace(",", " ").replace("\x1a", "")
    if plain.rpartition("\n")[2].strip():
        ends = [line.split()[-1] for line in plain.rsplit("\n", ALIKE)[-ALIKE:] if line.strip()]
        check_ending(path, plain.count("\n") + 1, ends, padded=True)
    table = np.loadtxt(io.StringIO(plain), ndmin=2)
    places, labels = table[:, :-1].clip(-(2**62), 2**62).astype(np.int64), None
    if width == 5:
        freedoms, numbers = np.unique(places.reshape(-1, 2), axis=0, return_inverse=True)
        places, labels = numbers.reshape(-1, 2), [_label(*each) for each in freedoms.tolist()]
    elif places.min() < 1 or places.max() > MAX_ROWS:
        raise InputError(
            f"{path}: rows and columns must be numbered from 1 to at most {MAX_ROWS:,}"
        )
    else:
        places -= 1
    size = int(places.max()) + 1
    if len(np.unique(places[:, 0] * size + places[:, 1])) < len(places):
        raise InputError(
            f"{path} lists an entry twice, as matrices of single elements do; export the "
            "assembled matrix"
        )
    matrix = coo_array((table[:, -1], tuple(places.T)), shape=(size, size)).tocsr()
    # Abaqus's triangle is that of its own order of nodes, so it may lie to both sides.
    off = places[places[:, 0] != places[:, 1]]
    if not np.isin(off[:, 0] * size + off[:, 1], off[:, 1] * size + off[:, 0]).any():
        matrix = matrix + matrix.T - diags_array(matrix.diagonal())
    return matrix, labels


def _labels_in(path: Path, form: str) -> list[str]:
    labels = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if match := re.fullmatch(form, line.strip()):
            node, freedom = match.groups()
            named = f"{node}{_ANSYS.get(freedom, f':{freedom}')}"
            labels.append(_label(int(node), int(freedom)) if freedom.isdigit() else named)
        elif labels and line.strip():
            raise InputError(f'{path}, line {number}: "{line[:60]}" names no node and direction')
    return labels


def labels_beside(path: Path, rows: int) -> list[str] | None:
    """From CalculiX's JOB.dof or ANSYS's NAME.mapping, if one lies beside the matrix."""
    forms = {".dof": r"(\d+)\.(\d+)", ".mapping": r"\d+\s+(\d+)\s+(\w+)"}
    for suffix, form in forms.items():
        for beside in (path.with_suffix(each) for each in (suffix, suffix.upper())):
            if beside == path or not beside.is_file():
                continue
            labels = _labels_in(beside, form)
            if len(labels) != rows:
                raise InputError(
                    f"{beside} names {len(labels)} rows, and {path.name} has {rows}; export both "
                    "again from one run"
                )
            return _distinct(beside, labels)
    return None


def _distinct(path: Path, labels: list[str]) -> list[str]:
    """CalculiX expands a node of a beam or a shell into several, which all keep its number."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    if len(seen) < len(labels):
        label = seen.most_common(1)[0][0]
        warn(
            f'{path} gives one label to several rows, as for beams and shells: "{label}" is the '
            f'first, at a corner or face of the section, and the others are "{label}#2" and so on'
        )
    return distinct
