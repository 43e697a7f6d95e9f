"""One module for each kind of result, whose `blocks` make up its page."""

import importlib
import importlib.util
import json
from dataclasses import replace

import h5py

from backforce.report.blocks import Block, Callout


def page_of(result: h5py.Group) -> list[Block]:
    """The blocks of a result's page, with its warnings at the top but beneath any verdict."""
    name, kind = str(result.attrs["verb"]), result.attrs["kind"]
    if kind == "sweep":
        name = "sweep"
    elif kind == "nonlinear" and importlib.util.find_spec(f"{__name__}.nonlinear_{name}"):
        name = f"nonlinear_{name}"
    blocks = list(importlib.import_module(f"{__name__}.{name}").blocks(result))
    warnings = json.loads(result.attrs["warnings"])
    if not warnings:
        return blocks
    box = Callout("warning", "Warnings" if len(warnings) > 1 else "Warning", warnings, True)
    if not (blocks and isinstance(first := blocks[0], Callout) and first.tone != "note"):
        return [box, *blocks]
    if first.tone == "warning":
        return [replace(first, details=[*first.details, *warnings], listed=True), *blocks[1:]]
    return [first, box, *blocks[1:]]
