"""Make the pictures of the manual's worked examples, in docs/pictures.

python scripts/example_pictures.py
"""

import io
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from pictures import save

import backforce as bf
from backforce.report.field_map import field_map
from backforce.report.figures import INK, PALETTE, style
from backforce.results.hdf5 import open_result

EXAMPLES = Path(bf.__file__).parent / "examples"


def histories(example: str, shown: dict[str, tuple[str, float]], start: float, stop: float):
    """`shown` gives each quantity's axis label, and the factor to that label's unit."""
    study = bf.load_study(EXAMPLES / f"{example}.toml")
    problem, (method,) = bf.build_problem(study), bf.build_methods(study).values()
    record = bf.simulate(problem, study.spec.simulate.duration, study.spec.seed)
    found, names = bf.estimate(problem, record.data, method), [q.name for q in problem.quantities]
    time = np.arange(len(found)) / problem.sample_rate
    rows = (start <= time) & (time <= stop)
    figure = Figure((9, 0.9 + 1.6 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (name, (label, factor)) in zip(panels, shown.items(), strict=True):
        true, estimate = (
            factor * v[rows, names.index(name)] for v in (record.quantities, found.values)
        )
        axes.plot(time[rows], true, color=PALETTE[1], lw=3, label="True")
        axes.plot(time[rows], estimate, color=INK, lw=0.9, label="Estimated")
        axes.set_ylabel(label)
    axes.set_xlabel("Time (s)")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def deck(folder: Path) -> Figure:
    bf.run_study("place", EXAMPLES / "bridge-wind.toml", folder / "best.h5")
    study = bf.load_study(folder / "best.toml")
    problem, (method,) = bf.build_problem(study), bf.build_methods(study).values()
    bf.run_study("check", study.path, folder / "check.h5")
    rms = np.sqrt(bf.analyse(problem, method).error_variance[: problem.physical_count])
    with open_result(folder / "check.h5") as result:
        names = [target.name for target in problem.targets]
        (drawn,) = field_map(result, names, 1e3 * rms, "RMS error (mm)")
    drawn.plots[0].finish()
    drawn.plots[0].figure.set_frameon(True)
    return drawn.plots[0].figure


def main() -> None:
    quake = {"quake": ("Ground (m/s²)", 1.0), "drift": ("First storey's drift (mm)", 1e3)}
    with tempfile.TemporaryDirectory() as folder, style():
        for name, figure in {
            "earthquake": histories("earthquake", quake, 10, 13),
            "turbine-fatigue": histories(
                "turbine-fatigue", {"stress": ("Stress (MPa)", 1e-6)}, 100, 200
            ),
            "bridge-wind": deck(Path(folder)),
        }.items():
            image = io.BytesIO()
            figure.savefig(image, dpi=160, facecolor="white")
            save(image, name)


if __name__ == "__main__":
    main()
