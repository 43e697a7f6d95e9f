"""The `report` verb: the page of a stored result, written beside it."""

from pathlib import Path

from backforce.checks import file_path, flag, whole
from backforce.results.atomic import write_atomically
from backforce.verbs.outputs import beside, spare_inputs


def write_report(
    result: str | Path,
    output: str | Path | None = None,
    *,
    case: int | None = None,
    force: bool = False,
) -> Path:
    """Write the HTML report of a result file, as `backforce report` does.

    Parameters
    ----------
    result
        The HDF5 file that a verb wrote.
    output
        The page to write. By default it goes beside the result.
    case
        The number, from 1, of the one case of a sweep to report on.
    force
        Whether to replace an existing page that differs.

    Returns
    -------
    The path of the page.
    """
    result, case = file_path(result), None if case is None else whole("the case", case)
    suffix = ".html" if case is None else f".case{case}.html"
    page = beside(result, suffix) if output is None else file_path(output)
    spare_inputs(page, [result])
    write_page(result, page, flag("force", force), case)
    return page


def write_page(result: Path, page: Path, replace: bool, case: int | None = None) -> None:
    from backforce.report.document import render_report

    content = render_report(result, case).encode()
    up_to_date = page.is_file() and page.stat().st_size == len(content)
    if not (up_to_date and page.read_bytes() == content):
        write_atomically(page, content, replace=replace)
