"""The verbs that act on a study. Nothing heavy is imported, so that --help is quick.

Verb NAME is run by `verbs/NAME.py`, or for a nonlinear study by `verbs/nonlinear/NAME.py`, and
`report/pages/NAME.py` makes its page.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verb:
    purpose: str
    report_title: str
    # It saves checkpoints and can be resumed.
    campaign: bool = False
    # The record's contents must then stay the same for a resumed run.
    reads_records: bool = False
    # A study may name what it writes as the input of a later verb.
    feeds_later_verbs: bool = False
    # A second run of a sweep's case would find the first one's file in its way.
    writes_csv: bool = False
    linear_only: bool = False


VERBS = {
    "check": Verb(
        "Is the file valid, and can these sensors recover these forces?", "Check of the layout"
    ),
    "analyse": Verb(
        "How large will the errors be? (analytical)", "Error analysis", linear_only=True
    ),
    "verify": Verb("Does Monte Carlo agree with that?", "Monte Carlo verification", campaign=True),
    "place": Verb(
        "Where should the sensors go?", "Sensor placement", campaign=True, linear_only=True
    ),
    "tune": Verb(
        "Which noise statistics should the filter assume?",
        "Tuning of the noise statistics",
        campaign=True,
        reads_records=True,
    ),
    "simulate": Verb(
        "What would the sensors record?",
        "Simulated record",
        reads_records=True,
        feeds_later_verbs=True,
        writes_csv=True,
    ),
    "noise": Verb(
        "What ambient loads does this record show?",
        "Ambient load identification",
        reads_records=True,
        feeds_later_verbs=True,
        linear_only=True,
    ),
    "estimate": Verb(
        "What were the forces, responses and parameters in this record?",
        "Estimate from a record",
        reads_records=True,
        writes_csv=True,
    ),
}
