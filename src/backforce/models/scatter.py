"""An uncertain model: random structures scattered about a nominal one."""

from dataclasses import dataclass, fields, replace

import numpy as np

from backforce.arrays import Array
from backforce.checks import convert, number
from backforce.errors import InputError
from backforce.models.random_streams import generator
from backforce.models.structure import ModalStructure, Structure


@dataclass(frozen=True)
class Scatter:
    """Relative standard deviations, such as 0.02 for 2 %.

    Frequencies and damping ratios get an independent lognormal factor of mean 1 for each mode;
    masses and stiffnesses get one for each storey of a chain, and otherwise one for the whole.
    A mode shape gets a random blend of all the shapes, of this size in the mass norm, so it stays
    smooth and its strains stay meaningful.
    """

    frequencies: float = 0.0
    damping: float = 0.0
    shapes: float = 0.0
    masses: float = 0.0
    stiffnesses: float = 0.0

    def __post_init__(self) -> None:
        convert(self, number, *(item.name for item in fields(self)))
        if not all(0 <= getattr(self, item.name) <= 1 for item in fields(self)):
            raise InputError("scatter is a fraction from 0 to 1, such as 0.02 for 2 %")

    @property
    def kinds(self) -> list[str]:
        return [item.name for item in fields(self) if getattr(self, item.name)]

    def only(self, kind: str) -> "Scatter":
        return Scatter(**{kind: getattr(self, kind)})

    def draw(self, nominal: Structure, seed: int, member: int) -> ModalStructure:
        """One member of the ensemble. Each kind has its own stream, so `only` keeps its draws."""
        if not isinstance(nominal, ModalStructure):
            raise InputError("scatter needs a structure with modes, which a state-space one lacks")

        def factors(kind: str, count: int) -> Array:
            spread = np.sqrt(np.log1p(getattr(self, kind) ** 2))
            normals = generator(seed, member, f"scatter {kind}").standard_normal(count)
            return np.exp(spread * normals - spread**2 / 2)

        structure = nominal
        if self.masses or self.stiffnesses:
            mass, stiffness = (
                factors("masses", nominal.parts),
                factors("stiffnesses", nominal.parts),
            )
            structure = (
                nominal.rebuild(mass, stiffness)
                if nominal.rebuild
                else _retuned(
                    nominal, np.sqrt(stiffness / mass), 1.0, nominal.shapes / np.sqrt(mass)
                )
            )
        m = len(structure.frequencies)
        shapes = structure.shapes
        if self.shapes:
            blend = generator(seed, member, "scatter shapes").standard_normal((m, m))
            shapes = shapes + shapes @ blend * (self.shapes / np.sqrt(m))
        return _retuned(structure, factors("frequencies", m), factors("damping", m), shapes)


def _retuned(
    structure: ModalStructure, frequency: Array, ratio: Array | float, shapes: Array
) -> ModalStructure:
    root = np.sqrt(frequency * ratio)
    return replace(
        structure,
        frequencies=structure.frequencies * frequency,
        damping=structure.damping * root * root[:, None],
        shapes=shapes,
        rebuild=None,
        parts=1,
    )
