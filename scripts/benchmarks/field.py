"""`backforce analyse` on a panel of 200 modes, with 40 sensors, 5 forces and many strain targets.

It times the whole command, report included. With the `src` folder of another version as an
argument, that version is timed beside this one, on the smaller study.

    field.py [OTHER_SRC]
"""

import timing  # isort: skip

import os
import subprocess
import sys
import tempfile
from pathlib import Path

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


def write_study(folder: Path, targets: int) -> Path:
    at = np.random.default_rng(2).choice(POINTS, 45, replace=False) + 1
    sensor = '[[sensor]]\nname = "{0}"\nat = "{0}"\nmeasures = "{1}"\nnoise_std = {2}'.format
    tables = [
        "sample_rate = 10240",
        '[structure]\ntype = "modal"\nmodes_file = "panel.npz"\ndamping_ratio = 0.01',
        '[[ambient]]\nat = "modes"\nstd = 0.05',
        *(f'[[force]]\nname = "f{n}"\nat = "{n}Z"' for n in at[:5]),
        *(sensor(f"{n}Z", "acceleration", 1e-2) for n in at[5:35]),
        *(sensor(f"S{n % GAUGES + 1}", "strain", 1e-7) for n in at[35:]),
        *(
            f'[[target]]\nname = "e{n}"\nmeasures = "strain"\nat = "S{n}"'
            for n in np.linspace(1, GAUGES, targets).astype(int)
        ),
    ]
    (study := folder / f"panel-{targets}.toml").write_text("\n\n".join(tables))
    return study


def measure(label: str, study: Path, source: str | None = None) -> None:
    result = study.with_suffix(".h5")
    command = [sys.executable, "-m", "backforce", "analyse", study, "-o", result, "--force"]
    environment = {**os.environ, **({"PYTHONPATH": source} if source else {})}
    child = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{label}: the command failed")
    seconds, size = used.ru_utime + used.ru_stime, result.stat().st_size
    print(f"  {label:32}{seconds:7.1f} s {used.ru_maxrss / 1e3:7.0f} MB {size / 1e6:7.0f} MB")


def main() -> None:
    print(f"{timing.processor()}\n\n  {'':32}{'processor':>9} {'memory':>10} {'result':>10}")
    with tempfile.TemporaryDirectory() as name:
        write_model(folder := Path(name))
        for targets in (200, GAUGES):
            measure(f"{targets:,} targets", write_study(folder, targets))
        for source in sys.argv[1:]:
            measure("200 targets, the other version", write_study(folder, 200), source)


if __name__ == "__main__":
    main()
