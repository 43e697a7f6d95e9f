"""`noise` needs a linear filter."""

from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import only_linear


def run(job: Job) -> Outcome:
    raise only_linear(job)
