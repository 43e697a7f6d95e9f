"""Which reader a file needs: by how it begins or, failing that, by its suffix."""

import re
from pathlib import Path
from typing import Literal

from backforce.errors import InputError
from backforce.io.failures import signature
from backforce.io.text.encoding import require_file

Kind = Literal["arrays", "parquet", "workbook", "uff", "tdms", "lvm", "outb", "peer", "op2", "text"]

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_BY_SUFFIX: dict[str, Kind] = {
    **dict.fromkeys((".mat", ".h5", ".hdf5", ".hdf", ".npy", ".npz"), "arrays"),
    ".parquet": "parquet",
    ".uff": "uff",
    ".unv": "uff",
    ".tdms": "tdms",
    ".lvm": "lvm",
    ".outb": "outb",
    ".op2": "op2",
}
_BY_START: dict[bytes, Kind] = {
    rb"\x89HDF|MATLAB \d.{1,4}MAT|\x93NUMPY|PK\x03\x04.{8,90}\.npy": "arrays",
    rb"PAR1[^\w\s,;]": "parquet",
    rb"PK\x03\x04.*(?:\[Content_Types\]|xl/|_rels/|docProps/|opendocument\.spread)": "workbook",
    rb"TDSm": "tdms",
    rb"\W*LabVIEW Measurement": "lvm",
    rb"\W*    -1\s*[\r\n] {2,4}\d{2,4}b?\s": "uff",
    rb"(?i)(?:[^\r\n]*[\r\n]+){1,5}[^\r\n]*\bNPTS\b[^\r\n]*\bDT\b": "peer",
    rb".{0,60}NASTRAN FORT TAPE": "op2",
}
# Text whose lines hold several samples of one channel, which would pass for a table.
_WRAPPED = {
    rb"(?i)\W*(?:un)?corrected accelerogram": "a CSMIP or COSMOS strong-motion file",
    rb"Origin Time\s.*\sScale Factor": "a K-NET strong-motion file",
    rb"(?i)\d (?:un)?corrected accelerogram": "an SMC strong-motion file",
}


def file_kind(path: Path) -> Kind:
    require_file(path)
    with path.open("rb") as file:
        raw = file.read(1024)
    start, suffix = raw.replace(b"\0", b""), path.suffix.lower()  # UTF-16 then reads as ASCII.
    for mark, kind in _BY_START.items():
        if re.match(mark, start, re.DOTALL):
            return kind
    if suffix in _WORKBOOKS and raw.startswith((b"PK", b"\xd0\xcf")):
        return "workbook"
    foreign = next((name for mark, name in _WRAPPED.items() if re.match(mark, start, re.S)), None)
    if foreign := foreign or (None if suffix == ".npz" else signature(raw)):
        raise InputError(
            f"{path} is {foreign}, which backforce does not read; unpack it, or export it as CSV, "
            "HDF5 or MAT"
        )
    # MATLAB's `save -ascii` writes text under the suffix .mat, and loggers under .xls.
    return "text" if suffix == ".mat" and raw == start else _BY_SUFFIX.get(suffix, "text")
