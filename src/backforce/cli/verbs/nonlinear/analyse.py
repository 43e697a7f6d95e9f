"""`analyse` needs a linear filter."""

from backforce.cli.job import Job, Outcome
from backforce.cli.verbs.nonlinear.common import only_linear


def run(job: Job) -> Outcome:
    raise only_linear(job)
