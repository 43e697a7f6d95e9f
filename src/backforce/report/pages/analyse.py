"""The page of `analyse`."""

from collections.abc import Iterator

import h5py

from backforce.report.blocks import Block, Heading
from backforce.report.linear import errors, transfer
from backforce.report.linear.ensemble import ensemble
from backforce.report.linear.fields import fields
from backforce.report.linear.findings import findings
from backforce.report.linear.sensor_errors import sensor_errors
from backforce.report.linear.stored import StoredAnalysis
from backforce.report.structure import modes, sketch


def blocks(result: h5py.Group) -> Iterator[Block]:
    stored = StoredAnalysis(result)
    yield from findings(stored)
    yield from errors.variances(stored)
    yield from fields(stored)
    yield from errors.comparison(stored)
    yield from sensor_errors(stored)
    yield from ensemble(stored)
    yield from errors.sources(stored)
    yield from transfer.model_errors(stored)
    yield from errors.autocorrelations(stored)
    yield from transfer.transfer_functions(stored)
    yield Heading("Layout and modes")
    yield from sketch(result)
    yield from modes(result)
    yield from errors.states(stored)
