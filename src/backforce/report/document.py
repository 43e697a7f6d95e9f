"""A result file as one HTML page, which needs no network and no script."""

import importlib
import json
from collections.abc import Iterator
from pathlib import Path

import h5py
import jinja2

from backforce.io.results import damaged, open_result
from backforce.report import figures, notation
from backforce.report.blocks import Block, Figure, Heading, Verdict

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


def render_report(result: str | Path) -> str:
    """The HTML report of a result file. The same result always gives the same text."""
    with open_result(result) as file, figures.style():
        verb = str(file.attrs["verb"])
        if verb not in _KINDS_OF_RESULT:
            raise damaged(Path(result), ValueError(f"it names the unknown verb {verb!r}"))
        blocks = [*_warnings(file), *_page(file, verb)]
        return _template().render(
            blocks=blocks,
            sections=[each for each in blocks if isinstance(each, Heading) and each.level == 1],
            title=file.attrs["title"],
            subject=_KINDS_OF_RESULT[verb],
            verb=verb,
            seed=file.attrs["seed"],
            study=file.attrs["study"],
            versions=json.loads(file.attrs["versions"]),
        )


def _warnings(file: h5py.File) -> Iterator[Block]:
    if warnings := json.loads(file.attrs["warnings"]):
        yield Verdict("warning", "Warnings" if len(warnings) > 1 else "Warning", warnings)


def _page(file: h5py.File, verb: str) -> Iterator[Block]:
    name = verb
    if file.attrs["kind"] == "sweep":
        name = "sweep"
    elif file.attrs["kind"] == "nonlinear" and (_FOLDER / f"pages/nonlinear_{verb}.py").exists():
        name = f"nonlinear_{verb}"
    yield from importlib.import_module(f"backforce.report.pages.{name}").blocks(file)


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
    return list(dict.fromkeys(key for plot in figure.plots for key in plot.keys))
