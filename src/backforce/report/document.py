"""A result file as one HTML page, which needs no network and no script."""

import json
from pathlib import Path

import h5py
import jinja2

from backforce import notation
from backforce.errors import InputError
from backforce.report import figures
from backforce.report.blocks import Figure, Heading
from backforce.report.pages import page_of
from backforce.results.hdf5 import damaged, open_result, read_summary

_FOLDER = Path(__file__).parent
_KINDS_OF_RESULT = {
    "check": "Check of the layout",
    "analyse": "Error analysis",
    "verify": "Monte Carlo verification",
    "place": "Sensor placement",
    "tune": "Tuning of the noise statistics",
    "simulate": "Simulated record",
    "noise": "Ambient load identification",
    "estimate": "Estimate from a record",
}


def render_report(result: str | Path, case: int | None = None) -> str:
    """The HTML report of a result file, or of one case of a sweep.

    The same result always gives the same text.
    """
    with open_result(result) as file, figures.style():
        group = file if case is None else _case(file, case)
        verb, title = str(group.attrs["verb"]), group.attrs["title"]
        if verb not in _KINDS_OF_RESULT:
            raise damaged(Path(result), ValueError(f"it names the unknown verb {verb!r}"))
        blocks = page_of(group)
        return _template().render(
            blocks=blocks,
            sections=[each for each in blocks if isinstance(each, Heading) and each.level == 1],
            title=title if case is None else f"{title}, case {case}",
            subject=_KINDS_OF_RESULT[verb] + ": sweep" * (group.attrs["kind"] == "sweep"),
            verb=verb,
            seed=group.attrs["seed"],
            study=group.attrs["study"],
            versions=json.loads(file.attrs["versions"]),
        )


def _case(file: h5py.File, number: int) -> h5py.Group:
    if file.attrs["kind"] != "sweep":
        raise InputError(f"{file.filename} is not a sweep, so it has no cases; leave out --case")
    cases = read_summary(file)["cases"]
    if not 1 <= number <= len(cases):
        raise InputError(f"{file.filename} has no case {number}; choose from 1 to {len(cases)}")
    if error := cases[number - 1].get("error"):
        raise InputError(f"case {number} of {file.filename} had no answer: {error}")
    return file[f"cases/{number}"]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        cell=notation.cell_text,
        numeric=notation.numeric_columns,
        legend=_legend,
    )
    return environment.get_template("report.html")


def _legend(figure: Figure) -> list[figures.Key]:
    curves = [key for plot in figure.plots for key in plot.keys]
    guides = [key for plot in figure.plots for key in plot.guide_keys]
    return list(dict.fromkeys(curves + guides))
