"""The names under which tables and files of arrays hold the parts of a modal model."""

import re
from collections.abc import Sequence
from pathlib import Path

FREQUENCIES = (
    *("frequency_hz", "frequencies_hz", "frequencies", "frequency", "natural_frequency"),
    *("freq", "fn", "f", "eigenfrequency"),
)
DAMPING = ("damping_ratio", "damping_ratios", "dampingratio", "damping", "zeta", "xi")
MASSES = ("modal_mass", "modal_masses", "modalmass", "generalized_mass", "generalised_mass")
LABELS = ("labels", "label", "point", "points", "dof", "dofs")
PARTICIPATION = {
    axis: tuple(f"{name}_{axis.lower()}".rstrip("_") for name in names)
    for names in [("participation", "participation_factor", "participation_factors")]
    for axis in ("", "X", "Y", "Z")
}


def passed_over(path: Path, names: Sequence[str], damping: object, masses: object) -> list[str]:
    """Notes on what looks like the damping or the modal masses, under a name that is not read."""
    return [
        f'{path}: "{name}" is not used; if it is the {key.replace("_", " ")}, name it {key}'
        for key, sign, found in (
            ("damping_ratio", "damp", damping),
            ("modal_mass", r"^(?!.*(eff|partic|cumul)).*mass", masses),
        )
        for name in names
        if found is None and re.search(sign, name.lower())
    ]
