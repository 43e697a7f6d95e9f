"""`place`: where should the sensors go?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backforce.notation import columns, number, with_unit
from backforce.placement.comparisons import Scored
from backforce.placement.pareto import Axis
from backforce.placement.place import Placement, place
from backforce.results.hdf5 import ResultWriter
from backforce.search.objective import feasible_estimator
from backforce.study.building import build_problem
from backforce.study.methods import build_method
from backforce.study.searches import (
    EXTENDABLE,
    build_candidates,
    build_cases,
    build_search,
    with_design,
    with_sensors_freed,
)
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.objective import (
    checked_objective,
    described,
    predicted_errors,
)
from backforce.verbs.shared.search_files import (
    OBJECTIVE,
    DesignFiles,
    write_history,
    write_tuning,
)
from backforce.verbs.shared.structure import write_layout


def run(job: Job) -> Outcome:
    study, files = with_sensors_freed(job.study), DesignFiles.of(job)
    if study is not job.study:
        job.say("no [[place.candidates]], so the study's own sensors are free to move anywhere")
    table, method, problem = study.spec.place, build_method(study), build_problem(study)
    candidates = build_candidates(study, problem)
    objective = checked_objective(study, "place", problem, method)
    front: Axis | None = "count" if table.budget is None else "cost"
    if table.front is not None:
        front = None if table.front == "none" else table.front
    cases = build_cases(study)
    with study.blame("place"):
        placement = place(
            problem,
            candidates,
            method,
            objective,
            sensors=table.sensors,
            budget=table.budget,
            spacing=table.spacing,
            exhaustive=table.enumerate,
            front=front,
            front_to=table.front_to,
            tune=table.tune,
            search=build_search(study, table),
            pool=job.pool,
            watch=job.watch("place", "tasks", EXTENDABLE),
            cases=cases,
            over_cases=table.over_cases,
        )
    words, unit = described(objective, cases[0].problem if cases else problem)
    if cases:
        words += f", {table.over_cases} of {len(cases)} load case{'s' * (len(cases) > 1)}"
    # The study's own loads need not be among the cases, nor suit the layout.
    errors = Outcome({"quantities": {}}, [])
    if not cases or feasible_estimator(placement.problem, placement.method):
        errors = predicted_errors(objective, placement.problem, placement.method)
    summary = {**_summary(placement), **errors.summary, "front_by": front}
    lines = [*_lines(placement, with_unit(words, unit)), "", *errors.lines]
    _write(job.result, placement, words, unit)
    if tuning := placement.tuning:
        summary["assumptions"], tuned = write_tuning(job.result, tuning)
        lines += ["", *tuned]

    design = with_design(study, (problem, method), (placement.problem, placement.method))
    band = {"analyse.band": table.band} if table.band else {}
    notes = {
        name: [
            placement.candidate_set.describe(np.sort(point).astype(np.int64))
            for point in history.points
        ]
        for name, history in placement.histories.items()
    }
    summary |= files.write(design.changed({"place": None, **band}), placement.histories, notes)
    return Outcome(summary, lines)


def _summary(placement: Placement) -> dict[str, Any]:
    history = [*placement.histories.values()][-1]
    installed, random = placement.candidate_set.constraints.installed, np.sort(placement.random)
    baselines = {
        name.replace(" ", "_").lower(): s.objective for name, s in placement.baselines.items()
    }
    summary = {
        "objective": placement.objective,
        "sensors": [
            {"name": s.name, "measures": s.measures, "at": s.at, "installed": i < installed}
            for i, s in enumerate(placement.problem.sensors)
        ],
        "evaluations": placement.evaluations,
        "proven": placement.proven,
        "cost": placement.ranking[0].cost,
        "trials": placement.trials,
        "converged": placement.converged,
        "stopped": history.stopped,
        "baselines": baselines | ({"random": random[len(random) // 2]} if len(random) else {}),
        "front": [
            {"count": p.count, "cost": p.cost, "objective": p.objective} for p in placement.front
        ],
    }
    if placement.cases:
        summary["load_cases"] = placement.cases
    if fresh := placement.fresh:
        summary["fresh_draws"] = {
            "robust": fresh.robust.objective,
            "nominal": fresh.nominal.objective,
            "draws": fresh.draws,
            "robust_wins": fresh.robust_wins,
        }
    return summary


def _lines(placement: Placement, objective: str) -> list[str]:
    installed = placement.candidate_set.constraints.installed
    rows = [
        [
            s.name,
            s.measures,
            str(s.at),
            _or_essential(without),
            *["installed" * (i < installed)] * bool(installed),
        ]
        for i, (s, without) in enumerate(
            zip(placement.problem.sensors, placement.without, strict=True)
        )
    ]
    standing = "The optimum is proven: every allowed layout was tried."
    if not placement.proven:
        standing = f"The best of {placement.evaluations:,} layouts tried. " + (
            "The search converged: no move helps."
            if placement.converged
            else "The search was cut short."
        )
    others = {name: scored.objective for name, scored in placement.baselines.items()}
    lines = [
        *columns(
            ["sensor", "measures", "at", "objective without it", *[""] * bool(installed)], rows
        ),
        "",
        f"Objective, the {objective}: {placement.objective:.7g}",
        standing,
    ]
    if others:
        lines.append("For comparison: " + ", ".join(f"{k} {number(v)}" for k, v in others.items()))
    if by_case := placement.cases:
        lines.append("By load case: " + ", ".join(f"{k} {number(v)}" for k, v in by_case.items()))
    if fresh := placement.fresh:
        lines.append(
            f"On {fresh.draws} fresh draws: {number(fresh.robust.objective)}, against "
            f"{number(fresh.nominal.objective)} for the best layout of the nominal model"
        )
    if len(placement.front) > 1:
        sizes = [[str(p.count), f"{p.cost:g}", number(p.objective)] for p in placement.front]
        lines += ["", *columns(["sensors", "cost", "least objective"], sizes)]
    return lines


def _or_essential(without: float) -> str:
    return number(without) if np.isfinite(without) else "essential"


def _write(result: ResultWriter, placement: Placement, words: str, unit: str) -> None:
    problem = placement.problem
    write_layout(result, problem)
    write_history(result, [*placement.histories.values()][-1], words, unit)
    result.axis("sensor", [sensor.name for sensor in problem.sensors])
    result.add(
        "contribution/without",
        placement.without,
        ("sensor",),
        OBJECTIVE,
        "The objective with this sensor removed and no other lost; infinite if it is essential",
    )
    result.add("contribution/intact", placement.intact, (), OBJECTIVE, "With no sensor lost")
    result.axis("random_layout", 1 + np.arange(len(placement.random)))
    result.add(
        "random/objective",
        placement.random,
        ("random_layout",),
        OBJECTIVE,
        "Random layouts with the winner's kinds; infinite where there is no stable filter",
    )
    _write_layouts(result, "ranking", "rank", placement.ranking)
    _write_layouts(result, "front", "front_point", placement.front)
    baselines = placement.baselines
    _write_layouts(result, "baselines", "baseline", list(baselines.values()), list(baselines))
    if fresh := placement.fresh:
        both = [fresh.robust, fresh.nominal]
        _write_layouts(result, "fresh_draws", "design", both, ["robust", "nominal"])


def _write_layouts(
    result: ResultWriter,
    group: str,
    axis: str,
    layouts: Sequence[Scored],
    names: Sequence[str] = (),
) -> None:
    if not layouts:
        return
    result.axis(axis, names or 1 + np.arange(len(layouts)))
    for name, key, unit, description in (
        ("objective", "objective", OBJECTIVE, "The layout's objective"),
        ("sensors", "description", "", "The sensors that are added"),
        ("count", "count", "1", "The number of sensors, installed ones included"),
        ("cost", "cost", "1", "The price of the added sensors"),
        ("proven", "proven", "1", "Whether every other layout of its size was tried"),
    ):
        result.add(
            f"{group}/{name}", [getattr(s, key) for s in layouts], (axis,), unit, description
        )
