"""The identified ambient loads in a result of `noise`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.geometry import Location
from backforce.results.hdf5 import ResultWriter, open_result


@dataclass(frozen=True, eq=False)
class NoiseResult:
    """The covariance of one sample at `sample_rate`; at another rate it scales with that rate."""

    at: Sequence[Location] | Literal["modes"]
    covariance: Array
    sample_rate: float

    @property
    def names(self) -> list[str]:
        if self.at == "modes":
            return [f"mode {i + 1}" for i in range(len(self.covariance))]
        return [str(place) for place in self.at]


def write_noise(result: ResultWriter, noise: NoiseResult, units: Sequence[str]) -> None:
    result.axis("load", noise.names, units, "Where each load acts")
    result.add(
        "covariance",
        noise.covariance,
        ("load", "load"),
        "[load]^2",
        "Covariance of one sample of the white ambient loads",
    )
    result.add("sample_rate", noise.sample_rate, (), "Hz", "The rate at which it holds")
    # JSON keeps a label "2" apart from the number 2.
    result.group["covariance"].attrs["at"] = json.dumps(noise.at)


def read_noise(path: str | Path) -> NoiseResult:
    if not Path(path).exists():
        raise InputError(f"{path} does not exist; `backforce noise` writes it")
    with open_result(path) as file:
        if file.attrs["verb"] != "noise" or "covariance" not in file:
            raise InputError(f"{path} is not the result of one run of `backforce noise`")
        covariance = file["covariance"]
        at = json.loads(covariance.attrs["at"])
        return NoiseResult(at, covariance[()], float(file["sample_rate"][()]))
