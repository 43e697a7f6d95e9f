"""The cases of a sweep side by side: one table of every number in their summaries."""

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.errors import InputError, NumericalError
from backforce.notation import columns
from backforce.report.comparison import read_comparison
from backforce.results.hdf5 import ResultWriter, strict_json
from backforce.study.sweep import Case, value_text
from backforce.verbs.job import Outcome

# These change from run to run, and a result's datasets never do.
_TIMINGS = ("second", "resumed", "ranks")
_FIRST_ANSWER = ("quantities", "fields", "parameters", "objective_before", "objective", "sensors")
_TOTALS = ("samples", "resumed_realisations", "evaluations", "diverged")
_UNBOUNDED = ("filter_variance", "error_variance")  # JSON has null for their drift.
_AMPLITUDES = ("rms", "std", "value")
_VARIANCES = ("variance", "standard_error")


@dataclass(frozen=True)
class CaseOutcome:
    """`error_status` is the exit status of a case that had no answer."""

    summary: Mapping[str, Any]
    failed: bool = False
    error_status: int = 0

    def as_json(self) -> str:
        return strict_json(dataclasses.asdict(self))


def compare(
    result: ResultWriter, cases: Sequence[Case], outcomes: Sequence[CaseOutcome]
) -> Outcome:
    """Write the comparison beside the cases, and sum the sweep up."""
    summaries = [json.loads(strict_json(outcome.summary)) for outcome in outcomes]
    result.axis("case", [case.number for case in cases], "1", "The case, as in cases/<number>")
    result.axis("key", list(cases[0].values), "", "The swept key of the study")
    texts = [[value_text(value) for value in case.values.values()] for case in cases]
    result.add("values", texts, ("case", "key"), "", "The value of each swept key")
    verdicts = ["error" if "error" in each else each.get("verdict", "") for each in summaries]
    result.add("verdicts", verdicts, ("case",), "", "pass, fail, error, or empty without a verdict")
    _write_figures(result, summaries)

    failed = any(outcome.failed for outcome in outcomes)
    summary: dict[str, Any] = {
        **_as_one_study(summaries),
        "cases": [
            {"case": case.number, "values": case.values, **each}
            for case, each in zip(cases, summaries, strict=True)
        ],
    }
    if any("verdict" in each for each in summaries):
        summary["verdict"] = "pass" if set(verdicts) == {"pass"} else "fail"
    header, rows = read_comparison(result.group).table()
    lines = columns([heading.replace(": ", "\n", 1) for heading in header], rows)
    return Outcome(summary, lines, failed, _error(cases, outcomes))


def _as_one_study(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The verb's usual keys, for scripts written for one study: the first answer, and totals."""
    answers = [summary for summary in summaries if "error" not in summary]
    if not answers:
        return {}
    merged = {key: answers[0][key] for key in _FIRST_ANSWER if key in answers[0]}
    for key in _TOTALS:
        if counts := [answer[key] for answer in answers if key in answer]:
            merged[key] = sum(counts)
    if "reasons" in answers[0]:
        reasons = [reason for answer in answers for reason in answer.get("reasons", [])]
        merged["reasons"] = list(dict.fromkeys(reasons))
    if "samples_per_second" in answers[0]:
        timed = [answer for answer in answers if answer.get("samples_per_second")]
        seconds = sum(answer["samples"] / answer["samples_per_second"] for answer in timed)
        merged["samples_per_second"] = seconds and sum(each["samples"] for each in timed) / seconds
    return merged


def _write_figures(result: ResultWriter, summaries: Sequence[Mapping[str, Any]]) -> None:
    rows = [dict(_numbers(summary, ())) for summary in summaries]
    paths = {path: each for row, each in zip(rows, summaries, strict=True) for path in row}
    result.axis(
        "figure",
        [".".join(path) for path in paths],
        [_unit(path, summary) for path, summary in paths.items()],
        "A number of a case's summary, by its dotted path",
    )
    result.add(
        "figures",
        np.array([[row.get(path, np.nan) for path in paths] for row in rows], float),
        ("case", "figure"),
        "[figure]",
        "Every number of each case's summary; NaN where it is missing, infinite where it drifts",
    )


def _numbers(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], float]]:
    if isinstance(node, Mapping):
        for key, member in node.items():
            if path or not any(word in key for word in _TIMINGS):
                yield from _numbers(member, (*path, key))
    elif isinstance(node, list) and path == ("std",):  # The loads that `noise` identified.
        yield from (((f"load {number}", "std"), each) for number, each in enumerate(node, 1))
    elif type(node) in (int, float):
        yield path, node
    elif node is None:
        yield path, np.inf if path[-1] in _UNBOUNDED else np.nan


def _unit(path: tuple[str, ...], summary: Mapping[str, Any]) -> str:
    """Known where a quantity states its unit; the rest are as the verb's summary defines them."""
    unit, node = "", summary
    for key in path[:-1]:
        node = node.get(key, {})
        unit = node["unit"] if isinstance(node.get("unit"), str) else unit
    if path[-1] in _AMPLITUDES or not unit:
        return unit
    if path[-1].endswith(_VARIANCES) or path[-1] == "mean" or path[-2] in ("parts", "percentiles"):
        return f"{unit}^2" if unit.isalnum() else f"({unit})^2"
    return ""


def _error(
    cases: Sequence[Case], outcomes: Sequence[CaseOutcome]
) -> InputError | NumericalError | None:
    lost = [(case, each) for case, each in zip(cases, outcomes, strict=True) if each.error_status]
    if not lost:
        return None
    case, first = lost[0]
    kind = NumericalError if first.error_status == NumericalError.exit_status else InputError
    return kind(
        f"{len(lost)} of {len(cases)} cases have no answer, and the result holds the others. "
        f"The first is {case.name}\n{first.summary['error']}"
    )
