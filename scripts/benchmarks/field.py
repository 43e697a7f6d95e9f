"""`backforce analyse` on a panel of 200 modes, with 40 sensors, 5 forces and many strain targets.

It times the whole command, report included. The cases that need each load's gain to each target
take minutes, and run only if named.

    field.py [white] [coherent] [continuous] [drifting] [--beside SRC]
"""

import timing  # isort: skip

import tempfile
from pathlib import Path

import beside
import numpy as np

POINTS, GAUGES, MODES = 100_000, 10_000, 200


def write_model(folder: Path) -> None:
    """The lowest modes of a simply supported plate: its deflections, and its strains along x."""
    waves = np.indices((40, 40)).reshape(2, -1) + 1
    hertz = 9.0 * (waves[0] ** 2 + 1.63 * waves[1] ** 2)
    lowest = np.argsort(hertz, kind="stable")[:MODES]
    across, along = waves[:, lowest]
    grids = [(np.indices(size).reshape(2, -1).T + 0.5) / size for size in ((400, 250), (100, 100))]
    x, y = np.vstack(grids).T
    shapes = np.sin(np.pi * np.outer(x, across)) * np.sin(np.pi * np.outer(y, along)) / np.sqrt(5)
    shapes[POINTS:] *= 2.5e-3 * (np.pi * across / 1.28) ** 2
    labels = [*(f"{n + 1}Z" for n in range(POINTS)), *(f"S{n + 1}" for n in range(GAUGES))]
    places = np.column_stack([1.28 * x, y, 0 * x])
    arrays = {"shapes": shapes, "labels": np.array(labels), "coordinates": places}
    np.savez(folder / "panel.npz", frequencies=hertz[lowest], **arrays)


def write_study(folder: Path, targets: int, case: str) -> Path:
    at = np.random.default_rng(2).choice(POINTS, 45, replace=False) + 1
    sensor = '[[sensor]]\nname = "{0}"\nat = "{0}"\nmeasures = "{1}"\nnoise_std = {2}'.format
    tables = [
        "sample_rate = 10240",
        '[structure]\ntype = "modal"\nmodes_file = "panel.npz"\ndamping_ratio = 0.01',
        '[[ambient]]\nat = "modes"\nstd = 0.05',
        *(f'[[force]]\nname = "f{n}"\nat = "{n}Z"' for n in at[:5]),
        *(sensor(f"{n}Z", "acceleration", 1e-2) for n in at[5:35]),
        *(sensor(f"S{n % GAUGES + 1}", "strain", 1e-7) for n in at[35:] if case != "drifting"),
        *(
            f'[[target]]\nname = "e{n}"\nmeasures = "strain"\nat = "S{n}"'
            for n in np.linspace(1, GAUGES, targets).astype(int)
        ),
    ]
    if case == "coherent":
        places = [f"{n}Z" for n in range(1025, POINTS, 2003)]
        tables.append(f'[[ambient]]\nat = {places}\nstd = 0.05\ncoherence = "exp(-f * d / 300)"')
    if case == "drifting":
        tables.append('[estimator]\nmethod = "akf"\nwalk_std = 1.0')
    if case == "continuous":
        tables.append('[truth]\nhold = "continuous"')
    (study := folder / f"panel-{targets}.toml").write_text("\n\n".join(tables))
    return study


def main(*cases: str) -> None:
    print(timing.processor())
    with tempfile.TemporaryDirectory() as name:
        write_model(folder := Path(name))
        for case in cases or ["white"]:
            for targets in (200, GAUGES) if case == "white" else [GAUGES]:
                study, result = write_study(folder, targets, case), folder / f"{case}{targets}.h5"
                beside.command(f"{targets:,} targets, {case}", "analyse", study, "-o", result)
                if result.exists():
                    print(f"    a result of {result.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    beside.run(main)
