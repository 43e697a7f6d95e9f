"""The keys of nonlinear studies. Those mixed into linear tables mean "linear" by default."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import Count, InputFile, Name, NonNegative, Pair, Positive, Table
from backforce.study.schema.signals import PriorTable

PerStorey = float | list[float]
PerState = NonNegative | list[NonNegative]
_BOUC_WEN_LETTERS = {"A": "amplitude", "n": "exponent", "alpha": "post_yield"}


class IntegrationKeys(Table):
    substeps: Annotated[int, Field(ge=1, le=100_000)] | None = None
    process_std: PerState | None = None


class BoucWenTable(Table):
    amplitude: PerStorey = 1.0
    beta: PerStorey
    gamma: PerStorey
    exponent: Positive | list[Positive] = 1.0
    post_yield: PerStorey = 0.0

    @model_validator(mode="before")
    @classmethod
    def _letters_have_names(cls, given: Any) -> Any:
        for letter, key in _BOUC_WEN_LETTERS.items():
            if isinstance(given, dict) and letter in given:
                raise ValueError(f"{letter} is called {key} here; rename it")
        return given


class ChainKeys(IntegrationKeys):
    cubic: PerStorey | None = None
    bouc_wen: BoucWenTable | None = None


class PartTable(Table):
    name: Name
    file: InputFile
    variable: Name | None = None
    factor: float = 1.0


class MatricesKeys(IntegrationKeys):
    part: list[PartTable] = Field(default_factory=list)


class PythonStructure(IntegrationKeys):
    type: Literal["python"]
    file: InputFile
    function: Name = "motion"
    dofs: Annotated[int, Field(ge=1, le=2000)]
    internal_states: Annotated[int, Field(ge=0, le=4000)] = 0
    parameters: dict[str, float] = Field(default_factory=dict, max_length=500)


class ParameterTable(Table):
    name: Name
    of: Name | None = None
    at: int | Annotated[list[int], Field(min_length=1)] | None = None
    start: float | None = None
    std: Positive
    drift: NonNegative = 0.0
    positive: bool = False
    true: float | Annotated[list[Annotated[list[float], Pair]], Field(min_length=1)] | None = None


class NonlinearEstimator(Table):
    method: Literal["egdf", "dkf-ukf", "unscented-jis"]
    prior: PriorTable | None = None
    walk_std: Positive | dict[str, Positive] | None = None
    initial_std: PerState | None = None
    process_std: PerState | None = None
    delay: Annotated[int, Field(ge=0)] = 0
    alpha: Positive | None = None
    beta: NonNegative | None = None
    kappa: float | None = None
    ranks: Count | None = None

    @model_validator(mode="after")
    def _keys_fit_the_method(self) -> Self:
        if self.method == "egdf" and (given := self.given("alpha", "beta", "kappa")):
            raise ValueError(f"egdf has no sigma points to set; remove {given[0]}")
        if self.method != "dkf-ukf" and self.walk_std is not None:
            raise ValueError(
                'walk_std belongs to dkf-ukf; use prior = { type = "random-walk", std = ... }'
            )
        return self


class VerifyKeys(Table):
    consistency: bool = True
    tolerance: Annotated[float, Field(ge=1)] = 1.5
    max_relative_rmse: Positive | None = None


class TuneKeys(Table):
    realisations: Annotated[int, Field(ge=1, le=10**6)] = 4
    duration: Positive | None = None
