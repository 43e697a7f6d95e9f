"""The keys of nonlinear studies."""

from typing import Literal

from backforce.study.schema.base import Table


class ChainKeys(Table):
    pass


class MatricesKeys(Table):
    pass


class VerifyKeys(Table):
    pass


class ParameterTable(Table):
    pass


class PythonStructure(Table):
    type: Literal["python"]


class NonlinearEstimator(Table):
    method: Literal["egdf", "dkf-ukf", "unscented-jis"]
