"""A whole study file."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_serializer, model_validator

from backforce.study.schema.ambient import AmbientTable
from backforce.study.schema.analyse import AnalyseTable
from backforce.study.schema.base import Table
from backforce.study.schema.estimate import EstimateTable, NoiseTable
from backforce.study.schema.estimators import EstimatorTable, JisTable
from backforce.study.schema.loads import ForceTable, TargetTable
from backforce.study.schema.nonlinear import ParameterTable
from backforce.study.schema.place import PlaceTable
from backforce.study.schema.records import RecordTable
from backforce.study.schema.scatter import ScatterTable
from backforce.study.schema.sensors import SensorTable
from backforce.study.schema.structures import DAMPING_KEYS, StructureTable
from backforce.study.schema.sweep import SweepTable
from backforce.study.schema.tune import TuneTable
from backforce.study.schema.verify import SimulateTable, VerifyTable

FORMAT_VERSION = 1


class StudySpec(Table):
    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    title: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    sample_rate: Annotated[float, Field(ge=1e-9, le=1e12)]
    hold: Literal["zero-order", "first-order", "band-limited"] = "zero-order"
    structure: StructureTable
    truth: StructureTable | None = None
    # Written as `hold` in [truth], which may say nothing else and is then no structure.
    truth_hold: Literal["zero-order", "first-order", "band-limited", "continuous"] | None = None
    scatter: ScatterTable | None = None
    force: list[ForceTable] = Field(default_factory=list)
    ambient: list[AmbientTable] = Field(default_factory=list)
    sensor: list[SensorTable] = Field(default_factory=list)
    target: list[TargetTable] = Field(default_factory=list)
    parameter: list[ParameterTable] = Field(default_factory=list)
    estimator: EstimatorTable | Annotated[list[EstimatorTable], Field(min_length=1)] = Field(
        default_factory=JisTable
    )
    record: RecordTable | None = None
    analyse: AnalyseTable = Field(default_factory=AnalyseTable)
    verify: VerifyTable = Field(default_factory=VerifyTable)
    simulate: SimulateTable = Field(default_factory=SimulateTable)
    noise: NoiseTable = Field(default_factory=NoiseTable)
    estimate: EstimateTable = Field(default_factory=EstimateTable)
    place: PlaceTable = Field(default_factory=PlaceTable)
    tune: TuneTable = Field(default_factory=TuneTable)
    sweep: SweepTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _truth_overrides_structure(cls, document: Any) -> Any:
        structure, truth = document.get("structure"), document.get("truth")
        if isinstance(truth, dict) and "hold" in truth:
            rest = {key: value for key, value in truth.items() if key != "hold"} or None
            document, truth = {**document, "truth": rest, "truth_hold": truth["hold"]}, rest
        if not (isinstance(structure, dict) and isinstance(truth, dict)):
            return document
        if truth.get("type", structure.get("type")) != structure.get("type"):
            return document
        # The correction mends the filter's model, and a second way to state damping would clash.
        dropped = {"static_correction"}
        if truth.keys() & DAMPING_KEYS:
            dropped |= {*DAMPING_KEYS}
        inherited = {key: value for key, value in structure.items() if key not in dropped}
        return {**document, "truth": {**inherited, **truth}}

    @field_validator("hold", mode="before")
    @classmethod
    def _filters_are_discrete(cls, hold: Any) -> Any:
        if hold == "continuous":
            raise ValueError(
                'a filter is discrete: write hold = "band-limited" here, and hold = "continuous" '
                "under [truth]"
            )
        return hold

    @model_serializer(mode="wrap")
    def _as_it_is_written(self, dump: Any) -> Any:
        document = dump(self)
        if hold := document.pop("truth_hold", None):
            document["truth"] = {**(document.get("truth") or {}), "hold": hold}
        return document

    @property
    def estimators(self) -> list[EstimatorTable]:
        return self.estimator if isinstance(self.estimator, list) else [self.estimator]
