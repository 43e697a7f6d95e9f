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
    """How far real structures may lie from the model, as relative standard deviations.

    Each is a fraction from 0 to 1, such as 0.02 for 2 %. The factors are independent and lognormal,
    with a mean of 1.

    Parameters
    ----------
    frequencies
        Of a factor on each mode's natural frequency.
    damping
        Of a factor on each mode's damping ratio.
    shapes
        The size, in the mass norm, of a random blend of all the shapes that is added to each one. A
        shape thus stays smooth, and its strains stay meaningful.
    masses
        Of a factor on each storey's mass in a chain, and otherwise of one on the whole mass.
    stiffnesses
        Of a factor on each storey's stiffness in a chain, and otherwise of one on the whole
        stiffness.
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
        """The names of the parameters that are not zero."""
        return [item.name for item in fields(self) if getattr(self, item.name)]

    def only(self, kind: str) -> "Scatter":
        """One kind of scatter alone.

        Parameters
        ----------
        kind
            The name of a parameter, such as "frequencies".

        Returns
        -------
        Scatter
            With the others at zero. Each kind has its own random stream, so it keeps its draws.
        """
        return Scatter(**{kind: getattr(self, kind)})

    def draw(self, nominal: Structure, seed: int, member: int) -> ModalStructure:
        """One random structure of the ensemble.

        Parameters
        ----------
        nominal
            The structure to scatter about, which must have modes.
        seed
            The seed of the ensemble.
        member
            Which member, counted from 0. The same seed and member always give the same structure.

        Returns
        -------
        ModalStructure
            The scattered structure.
        """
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
