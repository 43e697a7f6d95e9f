"""One module for each kind of result, whose `blocks` make up its page."""

import importlib
import importlib.util
import json

import h5py

from backforce.report.blocks import Block, Verdict


def page_of(result: h5py.Group) -> list[Block]:
    """The blocks of a result's page, with its warnings at the top but beneath any verdict."""
    name, kind = str(result.attrs["verb"]), result.attrs["kind"]
    if kind == "sweep":
        name = "sweep"
    elif kind == "nonlinear" and importlib.util.find_spec(f"{__name__}.nonlinear_{name}"):
        name = f"nonlinear_{name}"
    blocks = list(importlib.import_module(f"{__name__}.{name}").blocks(result))
    if warnings := json.loads(result.attrs["warnings"]):
        box = Verdict("warning", "Warnings" if len(warnings) > 1 else "Warning", warnings, True)
        blocks.insert(int(bool(blocks) and isinstance(blocks[0], Verdict)), box)
    return blocks
