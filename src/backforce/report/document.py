"""A result file as one HTML page, which needs no network and no script."""

import json
from pathlib import Path

import h5py
import jinja2

from backforce import notation
from backforce.checks import file_path, whole
from backforce.errors import InputError
from backforce.report import figures
from backforce.report.blocks import Figure, Heading
from backforce.report.pages import page_of
from backforce.results.hdf5 import damaged, open_result, read_summary
from backforce.verb_table import VERBS

_FOLDER = Path(__file__).parent


def render_report(result: str | Path, case: int | None = None) -> str:
    """The HTML report of a result file, as text. The same result always gives the same text.

    Parameters
    ----------
    result
        The HDF5 file that a verb wrote.
    case
        The number, from 1, of the one case of a sweep to report on.

    Returns
    -------
    One whole page, which needs no network and no script.
    """
    result, case = file_path(result), None if case is None else whole("the case", case)
    with open_result(result) as file, figures.style():
        group = file if case is None else _case(file, case)
        verb, title = str(group.attrs["verb"]), group.attrs["title"]
        if verb not in VERBS:
            raise damaged(result, ValueError(f"it names the unknown verb {verb!r}"))
        blocks = page_of(group)
        return _template().render(
            blocks=blocks,
            sections=[each for each in blocks if isinstance(each, Heading) and each.level == 1],
            title=title if case is None else f"{title}, case {case}",
            subject=VERBS[verb].report_title + ": sweep" * (group.attrs["kind"] == "sweep"),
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
