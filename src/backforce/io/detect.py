"""Which reader a file needs: by its suffix or, failing that, by how it begins."""

import re
from pathlib import Path
from typing import Literal

from backforce.io.text.encoding import require_file

Kind = Literal["arrays", "uff", "tdms", "lvm", "op2", "text"]

_BY_SUFFIX: dict[str, Kind] = {
    **dict.fromkeys((".mat", ".h5", ".hdf5", ".hdf", ".npy", ".npz"), "arrays"),
    ".uff": "uff",
    ".unv": "uff",
    ".tdms": "tdms",
    ".lvm": "lvm",
    ".op2": "op2",
}
_BY_START: dict[bytes, Kind] = {
    rb"\x89HDF|MATLAB \d": "arrays",
    rb"TDSm": "tdms",
    rb"\W*LabVIEW Measurement": "lvm",
    rb"\W*    -1\s*[\r\n] {2,4}\d{2,4}b?\s": "uff",
}


def file_kind(path: Path) -> Kind:
    require_file(path)
    if kind := _BY_SUFFIX.get(path.suffix.lower()):
        return kind
    with path.open("rb") as file:
        start = file.read(512).replace(b"\0", b"")  # UTF-16 then reads as ASCII.
    return next((kind for mark, kind in _BY_START.items() if re.match(mark, start)), "text")
