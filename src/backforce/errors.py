"""The failures that backforce explains to its user, each with the command's exit status."""

import warnings


class BackforceWarning(UserWarning):
    """The work went on, but its result may mislead; the message says why, and the mend."""


def warn(text: str) -> None:
    """Python users get a BackforceWarning, and a verb keeps the text in its summary."""
    warnings.warn(text, BackforceWarning, stacklevel=3)


class BackforceError(Exception):
    """A failure whose message is complete: the command prints it without a traceback."""

    exit_status = 2


class InputError(BackforceError, ValueError):
    """The study, a data file or an argument is wrong; the message says where, and the mend."""


class HopelessLayout(InputError):
    """These sensors cannot recover these forces, whatever the noise."""


class NumericalError(BackforceError, ArithmeticError):
    """No stable filter exists, or a filter diverged."""

    exit_status = 3


class Interrupted(BackforceError):
    """A signal or the time limit stopped a campaign after it saved a checkpoint."""

    exit_status = 4
