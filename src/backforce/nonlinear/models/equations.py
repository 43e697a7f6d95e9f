"""A structure given by the user's own equations."""

import keyword
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from backforce.arrays import Array
from backforce.checks import finite, text, whole
from backforce.errors import InputError
from backforce.kernels.nonlinear.motion import COMPILED, STATE
from backforce.kernels.simd import LANES
from backforce.models.geometry import Location, Numbered
from backforce.models.places import LoadPoint
from backforce.models.structure import Output
from backforce.nonlinear.models.compiling import compile_equations, parameter_type
from backforce.nonlinear.models.dynamics import Dynamics, RowLayout, links, motion_states

_SIGNATURE = "(t, q, v, z, f, p)"
# A failure at larger values follows from an unstable response, and is not the equations' fault.
_RUNAWAY = 1e30
# By their pickles, so that each rank compiles a structure once, however often it is sent.
_compiled: dict[bytes, Any] = {}


class Equations(Dynamics):
    """A structure given by your own equations of motion, which Numba compiles.

    Locations are degrees of freedom counted from 1.

    Parameters
    ----------
    function
        `function(t, q, v, z, f, p)` returns the accelerations in m/s² and then the rates of z, in
        one flat tuple or array. t is the time in s. q, v and f are the displacements (m),
        velocities (m/s) and forces (N) of the degrees of freedom, z holds the internal states, and
        p has each of `parameters` as an attribute. The function, and those that it calls, may use
        arithmetic, loops, `math` and most of NumPy.
    dofs
        The number of degrees of freedom.
    parameters
        The value of each coefficient by its name, in the units that the function expects. A
        Parameter of that name makes it unknown.
    internal_states
        The number of further first-order states, such as hysteretic ones.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        dofs: int,
        parameters: Mapping[str, float] | None = None,
        internal_states: int = 0,
    ) -> None:
        function = getattr(function, "py_func", function)
        if not isinstance(function, types.FunctionType):
            raise InputError(f"the equations must be a plain function of {_SIGNATURE}")
        dofs = whole("dofs", dofs, None)
        internal_states = whole("internal_states", internal_states, None)
        if dofs < 1 or internal_states < 0:
            raise InputError("dofs must be 1 or more, and internal_states 0 or more")
        if not isinstance(parameters, Mapping | None):
            raise InputError('give each parameter a name and a value, as in {"k": 1e3}')
        self.dofs, self.internal_states, self.names = dofs, internal_states, list(parameters or ())
        for name in self.names:
            if (
                not text("a parameter's name", name).isidentifier()
                or keyword.iskeyword(name)
                or name.startswith("_")
            ):
                raise InputError(f"p.{name} is not valid Python: rename the parameter")
        self.coefficients = np.array(
            [finite(f"p.{name}", value) for name, value in (parameters or {}).items()], float
        )
        self.geometry = Numbered(dofs)
        self._try_at_rest(function)
        # By value, since the other ranks cannot import a function from a study's folder.
        self._recipe: bytes = cloudpickle.dumps((function, dofs, internal_states, self.names))

    def _try_at_rest(self, function: types.FunctionType) -> None:
        """Plain Python explains a mistake better than the compiler does."""
        values = parameter_type(self.names)(*self.coefficients)
        q, v, f, z = (np.zeros(size) for size in (*[self.dofs] * 3, self.internal_states))
        where = f"{function.__name__}{_SIGNATURE}"
        try:
            with np.errstate(all="ignore"):
                result = function(0.0, q, v, z, f, values)
        except Exception as error:
            raise InputError(f"{where} fails at rest: {_explained(error, function)}") from None
        rates = _numbers(result)
        if rates is None or rates.size != self.dofs + self.internal_states:
            found = " ".join(repr(result).split())[:60] if rates is None else f"{rates.size} values"
            raise InputError(
                f"{where} returns {found}, but must return {self.dofs} accelerations and then "
                f"{self.internal_states} rates of internal states, in one flat tuple or array"
            )
        if not np.isfinite(rates).all():
            raise InputError(f"{where} must return finite numbers at rest, not {rates}")

    @property
    def states(self) -> list[tuple[str, str]]:
        """Each state's name and unit: displacements, velocities, then the internal states."""
        internal = [(f"internal state {i + 1}", "") for i in range(self.internal_states)]
        return motion_states("freedom", self.dofs) + internal

    def find(self, of: str, at: Sequence[Location] | None) -> tuple[list[int], str]:
        """Look up what a Parameter stands for.

        Parameters
        ----------
        of
            A name among `parameters`.
        at
            None, since these coefficients have no place.

        Returns
        -------
        tuple
            The indices in `coefficients`, and their unit.
        """
        if of not in self.names:
            raise InputError(
                f"the equations have no parameter {of!r}: add it to their `parameters`, "
                f"which are {', '.join(self.names) or 'empty'}"
            )
        if at is not None:
            raise InputError("a parameter of your own equations has no place: remove `at`")
        return [self.names.index(of)], ""

    def fault(self, work: Array) -> str | None:
        """What the user's own code did wrong, if it did.

        The first point that gave no finite rates is run again, in plain Python.

        Parameters
        ----------
        work
            The kernels' work array after a step that failed.

        Returns
        -------
        str or None
            The explanation.
        """
        dofs, states = self.dofs, len(self.states)
        inputs = states + dofs + len(self.names)
        failed, time, *point = work[STATE + states + inputs :].ravel()[inputs : 2 * inputs + 2]
        if not failed or not np.abs(point).max() < _RUNAWAY:
            return None
        function = cloudpickle.loads(self._recipe)[0]
        q, v, z, f, values = np.split(np.array(point), [dofs, 2 * dofs, states, states + dofs])
        try:
            with np.errstate(all="raise", under="ignore"):
                rates = _numbers(function(time, q, v, z, f, parameter_type(self.names)(*values)))
        except Exception as error:
            overflow = isinstance(error, OverflowError) or "overflow" in str(error)
            return None if overflow else _explained(error, function)
        if rates is None or rates.size != states - dofs:
            return f"{function.__name__} must return {states - dofs} numbers in every branch"
        return None

    def lay_out_rows(
        self, loads: Sequence[LoadPoint], outputs: Sequence[Output], rate: float, free: set[int]
    ) -> RowLayout:
        loading = links(STATE + 2 * len(self.states), self.load_shapes(loads), 0)
        sensing = self.motion_links(outputs)
        if self._recipe not in _compiled:
            # These bytes were pickled by `__init__`, never read from a file.
            _compiled[self._recipe] = compile_equations(*cloudpickle.loads(self._recipe))
        # The spare rows hold one point's numbers side by side, then a flag, a time and a point
        # for `fault`.
        spare = -(-2 * (len(self.states) + self.dofs + len(self.names) + 1) // LANES)
        address = _compiled[self._recipe].address
        return RowLayout(COMPILED, self.dofs, spare, address, loading=loading, outputs=sensing)


def function_in_file(path: Path, name: str) -> Callable[..., Any]:
    """Run a Python file, and return one of its functions."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    namespace: dict[str, Any] = {"__name__": "<equations>", "__file__": str(path)}
    try:
        exec(compile(source, str(path), "exec"), namespace)
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise InputError(_explained(error, path) + _mend(error, path)) from None
    if not callable(namespace.get(name)):
        raise InputError(f"{path} has no function {name}: write def {name}{_SIGNATURE}")
    function: Callable[..., Any] = namespace[name]
    return function


def _mend(error: BaseException, path: Path) -> str:
    if isinstance(error, ModuleNotFoundError) and (path.parent / f"{error.name}.py").exists():
        return f"; only {path.name} is compiled, so move what it needs from {error.name}.py into it"
    if isinstance(error, FileNotFoundError):
        return "; name a file beside the equations as Path(__file__).with_name(...)"
    return ""


def _explained(error: BaseException, origin: Path | types.FunctionType) -> str:
    file = str(origin) if isinstance(origin, Path) else origin.__code__.co_filename
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    where = f"{file}, line {lines[-1]}" if lines else file
    return f"{where}: {type(error).__name__}: {error}".rstrip(".")


def _numbers(result: Any) -> Array | None:
    """None unless it is a real number or a flat sequence of them."""
    try:
        values = np.asarray(result)
    except ValueError:
        return None
    return values.astype(float) if values.ndim < 2 and values.dtype.kind in "biuf" else None
