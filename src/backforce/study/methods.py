"""From a study to its linear estimation methods."""

from collections.abc import Iterable

from backforce.estimators.methods import (
    AugmentedKalman,
    DualKalman,
    JointInputState,
    Kalman,
    LatentForce,
    Method,
)
from backforce.study.loading import Study, require_study
from backforce.study.loads import (
    numbered_tables,
    signal_or_prior,
)
from backforce.study.schema.estimators import EstimatorTable, LinearEstimatorTable

_METHODS = {
    method.name: method
    for method in (JointInputState, Kalman, AugmentedKalman, DualKalman, LatentForce)
}


def build_methods(study: Study) -> dict[str, Method]:
    """Build a study's linear estimation methods.

    Parameters
    ----------
    study
        What `load_study` returns.

    Returns
    -------
    dict
        Each method by its name in the study, or else by its own label, in the study's order.
    """
    require_study(study)
    methods: dict[str, Method] = {}
    for key, table in estimator_tables(study):
        if not isinstance(table, LinearEstimatorTable):
            raise study.error(f"{key}.method", 'this needs a linear method, such as "jis"')
        settings = table.model_dump(exclude={"name", "method", "prior", "dummy_displacements"})
        if dummies := table.dummy_displacements:
            settings["dummy_displacements"] = dict.fromkeys(dummies.at, dummies.std)
        with study.blame(key):
            if prior := getattr(table, "prior", None):
                settings["prior"] = signal_or_prior(prior, study.spec.sample_rate)
            method = _METHODS[table.method](**settings)
        label = table.name or method.label
        if label in methods:
            raise study.error(key, f'two estimators are called "{label}"; give each a name')
        methods[label] = method
    return methods


def build_method(study: Study) -> Method:
    """The estimator of a verb that works with only one."""
    method, *others = build_methods(study).values()
    if others:
        raise study.error(
            "estimator",
            "this command takes one estimator; keep one, as with "
            """--set 'estimator={ method = "jis" }'""",
        )
    return method


def estimator_tables(study: Study) -> Iterable[tuple[str, EstimatorTable]]:
    tables = study.spec.estimator
    return (
        numbered_tables(study, "estimator") if isinstance(tables, list) else [("estimator", tables)]
    )
