"""A structure given by the user's own equations, compiled by Numba."""

import collections
import keyword
import re
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.core import cgutils

from backforce.arrays import Array
from backforce.checks import finite, text, whole
from backforce.errors import InputError
from backforce.kernels.nonlinear.motion import COMPILED, STATE
from backforce.kernels.simd import LANES, intrinsic
from backforce.models.geometry import Location, Numbered
from backforce.models.places import LoadPoint
from backforce.models.structure import Output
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
        dofs, internal_states = (
            whole("dofs", dofs, None),
            whole("internal_states", internal_states, None),
        )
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
        values = _parameter_type(self.names)(*self.coefficients)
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
                rates = _numbers(function(time, q, v, z, f, _parameter_type(self.names)(*values)))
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
            _compiled[self._recipe] = _compile(*cloudpickle.loads(self._recipe))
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


def _parameter_type(names: list[str]) -> Any:
    return collections.namedtuple("parameters", names)


def _jitted(function: types.FunctionType, done: dict[Any, Any]) -> Any:
    """A compiled copy, which calls compiled copies of the plain functions beside it."""
    if function not in done:
        scope = dict(function.__globals__)
        copy = types.FunctionType(
            function.__code__, scope, None, function.__defaults__, function.__closure__
        )
        done[function] = numba.njit(error_model="numpy", boundscheck=True)(copy)
        for name, value in function.__globals__.items():
            if isinstance(value, types.FunctionType) and value.__module__ == function.__module__:
                scope[name] = _jitted(value, done)
    return done[function]


def _compile(function: types.FunctionType, dofs: int, internal: int, names: list[str]) -> Any:
    equations, parameters, count = _jitted(function, {}), _parameter_type(names), len(names)
    as_tuple = _tuple_maker(count)
    states = 2 * dofs + internal
    inputs, rates = states + dofs + count, STATE + states
    spare = rates + inputs

    @numba.njit(error_model="numpy")
    def one_point(time: float, point: Any, work: Any, lane: int) -> None:
        q, v, z = point[:dofs], point[dofs : 2 * dofs], point[2 * dofs : states]
        p = parameters(*as_tuple(point[states + dofs :]))
        result = _as_rates(equations(time, q, v, z, point[states : states + dofs], p))
        for i in range(dofs + internal):
            work[rates + dofs + i, lane] = result[i] if len(result) == dofs + internal else np.nan

    def eight_points(time: float, pointer: Any) -> None:
        work = numba.carray(pointer, (spare, LANES))
        rest = numba.carray(pointer, (spare * LANES + 2 * inputs + 2,))[spare * LANES :]
        point, fault = rest[:inputs], rest[inputs:]
        for lane in range(LANES):
            for i in range(inputs):
                point[i] = work[STATE + i + (states if i >= states else 0), lane]
            for i in range(dofs):
                work[rates + i, lane] = point[dofs + i]
            try:
                one_point(time, point, work, lane)
            except Exception:  # The filter reports it as a divergence at this sample.
                work[rates + dofs, lane] = np.nan
            check = 0.0
            for i in range(dofs, states):
                check += work[rates + i, lane]
            if not abs(check) < np.inf and not fault[0]:
                fault[0], fault[1] = 1.0, time
                for i in range(inputs):
                    fault[2 + i] = work[STATE + i + (states if i >= states else 0), lane]

    pointer = numba.types.CPointer(numba.float64)
    try:
        return numba.cfunc(numba.void(numba.float64, pointer), error_model="numpy")(eight_points)
    except Exception as error:
        raise InputError(_compiler_complaint(error, function)) from None


def _tuple_maker(count: int) -> Any:
    """For compiled code: the first `count` values of a contiguous array, as a tuple."""
    floats = numba.types.Tuple([numba.float64] * count)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        values = [builder.load(builder.gep(data, [cgutils.int32_t(i)])) for i in range(count)]
        return context.make_tuple(builder, floats, values)

    return intrinsic(lambda typing, array: (floats(array), build))


@intrinsic
def _as_rates(typing: Any, result: Any) -> Any:
    """Something to index: a lone number becomes a tuple, and whole numbers in one floats."""
    lone = isinstance(result, numba.types.Number)
    if not (lone or isinstance(result, numba.types.BaseTuple)):

        def same(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            context.nrt.incref(builder, result, given[0])
            return given[0]

        return result(result), same
    kinds = [result] if lone else list(result)
    floats = numba.types.UniTuple(numba.float64, len(kinds))

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = given if lone else cgutils.unpack_tuple(builder, given[0])
        cast = [
            context.cast(builder, *pair, numba.float64) for pair in zip(values, kinds, strict=True)
        ]
        return context.make_tuple(builder, floats, cast)

    return floats(result), build


def _compiler_complaint(error: Exception, function: types.FunctionType) -> str:
    text, file = re.sub(r"\x1b\[[0-9;]*m", "", str(error)), function.__code__.co_filename
    reasons = [line for line in text.splitlines() if line.strip() and "Failed in" not in line]
    line = re.search(re.escape(Path(file).name) + r'", line (\d+)', text)
    reason = reasons[0].strip() if reasons else type(error).__name__
    if call := re.search(r">>> (.*)", text):
        reason = f"it cannot do {call[1].replace('_impl', 'this with ')}"
        reason += "; write an array's numbers with decimal points" * ("array(int" in reason)
    if "OptionalType" in reason:
        reason = "some branch returns nothing"
    return (
        f"Numba cannot compile {function.__name__} ({file}{f', line {line[1]}' if line else ''}): "
        f"{reason}\n"
        "Keep to numbers, loops, math and NumPy arrays, with no SciPy, dictionaries or classes. "
        "Constants outside the function must be numbers, tuples or arrays, not lists"
    )
