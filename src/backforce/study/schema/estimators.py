"""The [estimator] table, of which a study may list several."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from backforce.study.schema.base import Location, Name, Positive, Table
from backforce.study.schema.nonlinear import NonlinearEstimator
from backforce.study.schema.signals import PriorTable

PerForce = Positive | dict[str, Positive] | None


class DummyTable(Table):
    at: Annotated[list[Location], Field(min_length=1)]
    std: Positive


class LinearEstimatorTable(Table):
    name: Name | None = None
    delay: Annotated[int, Field(ge=0)] = 0
    dummy_displacements: DummyTable | None = None


class JisTable(LinearEstimatorTable):
    method: Literal["jis"] = "jis"
    variant: Literal["optimal", "published"] = "optimal"
    prior: PriorTable | None = None


class KalmanTable(LinearEstimatorTable):
    method: Literal["kalman"]
    prior: PriorTable | None = None


class RandomWalkEstimatorTable(LinearEstimatorTable):
    method: Literal["akf", "dkf"]
    walk_std: PerForce = None


class LatentForceTable(LinearEstimatorTable):
    method: Literal["latent-force"]
    std: PerForce = None
    length: PerForce = None
    smoothness: float | None = None


def _with_default_method(table: Any) -> Any:
    return {"method": "jis", **table} if isinstance(table, dict) else table


EstimatorTable = Annotated[
    JisTable | KalmanTable | RandomWalkEstimatorTable | LatentForceTable | NonlinearEstimator,
    Field(discriminator="method"),
    BeforeValidator(_with_default_method),
]
