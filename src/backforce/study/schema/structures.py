"""The [structure] and [truth] tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import (
    Count,
    InputFile,
    Matrix,
    Name,
    NonNegative,
    Pair,
    Positive,
    Table,
)
from backforce.study.schema.nonlinear import ChainKeys, MatricesKeys, PythonStructure

Ratio = Annotated[float, Field(ge=0, lt=1)]
Size = Annotated[float, Field(ge=1e-30, le=1e30)]
DAMPING_KEYS = ("damping_ratio", "rayleigh", "dampers", "damping_file")
Vector = float | list[float] | InputFile


class ByDirection(Table):
    X: Vector | None = None
    Y: Vector | None = None
    Z: Vector | None = None


class ModeRange(Table):
    first: Count = Field(1, alias="from")
    last: Count = Field(alias="to")


class RayleighTable(Table):
    mass: NonNegative | None = None
    stiffness: NonNegative | None = None
    ratio: Ratio | None = None
    modes: Annotated[list[Count], Pair] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.given("mass", "stiffness", "ratio", "modes")
        if given not in (["mass"], ["stiffness"], ["mass", "stiffness"], ["ratio", "modes"]):
            raise ValueError("give { mass = a, stiffness = b } or { ratio = 0.01, modes = [1, 5] }")
        return self


class ModalKeys(Table):
    """What all structures with modes share."""

    modes: Count | ModeRange | Literal["all"] = "all"
    damping_ratio: Ratio | list[Ratio] | None = None
    rayleigh: RayleighTable | None = None
    static_correction: bool = False

    @model_validator(mode="after")
    def _one_damping(self) -> Self:
        if len(given := self.given(*DAMPING_KEYS)) > 1:
            raise ValueError(f"{' and '.join(given)} both set the damping; keep one")
        return self


class BeamStructure(ModalKeys):
    type: Literal["beam"]
    supports: Literal["cantilever", "simply-supported", "clamped", "free"] = "cantilever"
    length: Size
    width: Size
    height: Size
    youngs_modulus: Size
    density: Size
    elements: Count = 100
    rotary_inertia: bool = False
    modes: Count | ModeRange | Literal["all"]


class ChainStructure(ModalKeys, ChainKeys):
    type: Literal["chain"]
    storeys: Annotated[int, Field(ge=1, le=100_000)] | None = None
    masses: Positive | list[Positive]
    stiffnesses: NonNegative | list[NonNegative]
    dampers: NonNegative | list[NonNegative] | None = None
    heights: Positive | list[Positive] | None = None

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        lists = [v for v in (self.masses, self.stiffnesses, self.dampers) if isinstance(v, list)]
        lengths = {len(values) for values in lists} | ({self.storeys} if self.storeys else set())
        if len(lengths) != 1 or 0 in lengths:
            raise ValueError(
                "give masses, stiffnesses and any dampers as lists with one value a storey, "
                "or as single numbers with storeys = N"
            )
        return self

    def per_storey(self, values: float | list[float]) -> list[float]:
        lists = [v for v in (self.masses, self.stiffnesses, self.dampers) if isinstance(v, list)]
        return values if isinstance(values, list) else [values] * (self.storeys or len(lists[0]))


class ModalFileStructure(ModalKeys):
    type: Literal["modal"]
    modes_file: InputFile
    shapes_file: InputFile | None = None
    coordinates_file: InputFile | None = None
    participation: Vector | ByDirection | None = None
    influence: Vector | ByDirection | None = None


class MatricesStructure(ModalKeys, MatricesKeys):
    """A `*_variable` chooses among the matrices of a MAT, NPZ or HDF5 file."""

    type: Literal["matrices"]
    mass_file: InputFile
    stiffness_file: InputFile | None = None
    damping_file: InputFile | None = None
    mass_variable: Name | None = None
    stiffness_variable: Name | None = None
    damping_variable: Name | None = None
    coordinates_file: InputFile | None = None
    influence: Vector | ByDirection | None = None


class StateSpaceTable(Table):
    """Each matrix is written out or is a file; a file of several holds them as A, B, C and D."""

    type: Literal["state-space"]
    A: Matrix | InputFile
    B: Matrix | InputFile
    C: Matrix | InputFile
    D: Matrix | InputFile | None = None
    discrete: bool = False
    inputs: list[Name] | None = None
    outputs: list[Name] | None = None


StructureTable = Annotated[
    BeamStructure
    | ChainStructure
    | ModalFileStructure
    | MatricesStructure
    | StateSpaceTable
    | PythonStructure,
    Field(discriminator="type"),
]
