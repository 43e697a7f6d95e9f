"""What every table of a study file is made of."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Table(BaseModel):
    """A TOML table: no unknown keys, no silent conversions, no NaN or infinity."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def _beside_study(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value):
        raise ValueError('expected a file name in quotes, such as "modes.csv"')
    folder = (info.context or {}).get("folder", Path.cwd())
    return (Path(folder) / Path(str(value).replace("\\", "/")).expanduser()).resolve()


# Every key that names a file has this type, so that all of a study's files can be found.
InputFile = Annotated[Path, BeforeValidator(_beside_study)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Location = int | float | str


class CampaignTable(Table):
    """The table of a verb that can be interrupted and resumed."""

    checkpoint_seconds: NonNegative = 60.0
