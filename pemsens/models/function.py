"""A solver written as a Python function."""

import errno
import hashlib
import inspect
import os
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pemsens.core.axis import NO_AXIS, Axis
from pemsens.core.flat_names import flattened
from pemsens.core.runs import SEED, Array
from pemsens.errors import InputError, ModelError, suggest
from pemsens.models.live_code import parts_of
from pemsens.models.loading import describe_error, load_module, locate
from pemsens.models.returned import OutputReader, single_numbers
from pemsens.models.solver import Identity, ModelBroken, RunFailed
from pemsens.models.sources import Watch, digest_files, local_sources


class PythonFunction:
    """A solver that calls a function, with the variables and constants that it names.

    Parameters
    ----------
    target
        The function itself; or "file.py:name", which each worker loads for itself from `folder`.
    variables
        The names of the random variables.
    vectorized
        Whether it takes arrays of shape (runs,) or (positions, runs). Otherwise it takes floats, or
        arrays of shape (positions,).
    array_columns
        If given, the function takes all variables as its first argument: one array of shape
        (runs, columns), whose columns have these flat names.
    files
        Files and folders that it reads, which are part of its identity.
    stochastic
        Whether it takes each run's seed: an int, or an array of them if it takes arrays.
    """

    def __init__(
        self,
        target: str | Callable[..., Any],
        folder: Path,
        variables: Sequence[str],
        constants: Mapping[str, float],
        *,
        vectorized: bool,
        array_columns: Sequence[str] = (),
        files: Sequence[Path] = (),
        axis: Axis = NO_AXIS,
        stochastic: bool = False,
    ):
        takes_array = bool(array_columns)
        self.vectorized = vectorized or takes_array
        self._array_columns = list(array_columns)
        self._axis = axis

        self._live_function: Callable[..., Any] | None = None
        if isinstance(target, str):
            path, self._name = locate(target, folder)
            self._sources = local_sources(path)
        else:
            self._live_function = target
            self._name = getattr(target, "__name__", "the function")
            self._sources = []
        self._reader = OutputReader(self._name, axis, self.vectorized, takes_array)

        self._version = digest_files([*self._sources, *files])
        self._source_watch = Watch(self._sources)
        self._file_watch = Watch(path for path in files if not path.is_dir())
        self._folder_digests = {path.name: digest_files([path]) for path in files if path.is_dir()}
        self._verified_pid: int | None = None
        self._constant_outputs: set[str] = set()

        offered = [*axis.variables, *constants]
        if not takes_array:
            offered = [*variables, *offered]
        if stochastic:
            offered.append(SEED)
        self._keywords = _keywords(self._load(), offered, takes_array)
        if stochastic and SEED not in self._keywords:
            raise InputError(
                f"model.stochastic: {self._name} must take an argument called {SEED}, and draw its "
                f"random numbers from that, as by numpy.random.default_rng({SEED})."
            )
        used = {*self._keywords, *array_columns}
        self._constants = {name: value for name, value in constants.items() if name in used}

    def _load(self) -> Callable[..., Any]:
        if self._live_function:
            return self._live_function
        module = load_module(self._sources, self._version, self._source_watch)
        functions = {name: member for name, member in vars(module).items() if callable(member)}
        if self._name not in functions:
            hint = suggest(self._name, functions)
            raise InputError(f"model.python: {self._sources[0].name} has no '{self._name}'. {hint}")
        return functions[self._name]

    @property
    def arguments(self) -> tuple[str, ...] | None:
        try:
            parameters = inspect.signature(self._load()).parameters.values()
        except ValueError:
            return None
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return None
        spellings = (name for p in parameters for name in (p.name, p.name.removesuffix("_")))
        return tuple(dict.fromkeys([*self._keywords, *spellings, *self._constants]))

    @property
    def is_live(self) -> bool:
        """Whether it was given from Python, and so may keep its state in this process."""
        return self._live_function is not None

    @cached_property
    def identity(self) -> Identity:
        constants = sorted(self._constants.items())
        # Stored journals know a function by a digest of this text, so it must never change.
        layout = filter(None, [self._axis.positions, self._array_columns])
        description = repr((self._name, self._version, constants, *layout)).encode()
        keys = [hashlib.sha256(description).hexdigest()]
        parts = self._source_watch.parts | self._file_watch.parts | self._folder_digests
        parts |= {f"the constant {name}": repr(value) for name, value in constants}
        if self._live_function:
            pickled = _description_in_version_0_1(self._live_function)
            keys.append(hashlib.sha256(description + pickled).hexdigest())
            parts |= parts_of(self._live_function)
        return Identity(keys, parts)

    def verify(self, _: object = None) -> None:
        self._load()
        self._source_watch.verify()
        self._file_watch.verify()
        # A live function's files can only be compared with an identity that was taken earlier.
        at_start = self.__dict__.get("identity")
        if not (at_start and self._live_function):
            return
        for name, digest in parts_of(self._live_function).items():
            if name.endswith(".py") and at_start.parts.get(name, digest) != digest:
                raise ModelError(f"{name} has changed since the study began, or differs here.")

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        runs = len(next(iter(inputs.values())))
        returned = self._returned(inputs, runs)
        outputs = self._reader.read(returned, runs)
        if runs > 1 and (unchecked := single_numbers(returned) - self._constant_outputs):
            self._require_constant(
                {name: outputs[name][0] for name in unchecked & outputs.keys()}, inputs
            )
            self._constant_outputs |= unchecked
        return outputs

    def _require_constant(self, numbers: Mapping[str, float], inputs: Mapping[str, Array]) -> None:
        """Refuse one number for a whole batch, unless its first and last runs give that alone too.

        A function that was written for one run at a time may add up or average a batch, and copying
        that number to every run would hide it.
        """
        for run in (slice(0, 1), slice(-1, None)):
            try:
                returned = self._returned({name: x[run] for name, x in inputs.items()}, 1)
                alone = self._reader.read(returned, 1)
            except RunFailed:
                continue
            for name, number in numbers.items():
                if name in alone and not np.allclose(alone[name], number, 1e-9, 0, equal_nan=True):
                    raise ModelError(
                        f"{self._name} returned one number as '{name}' for many runs, and it is no "
                        f"constant. {self._reader.advice}"
                    )

    def _returned(self, inputs: Mapping[str, Array], runs: int) -> Any:
        """Whatever the function returns for a batch."""
        function = self._load()
        positional = [self._array_argument(inputs, runs)] if self._array_columns else []
        keywords = self._keyword_arguments(inputs)
        try:
            with np.errstate(all="ignore"):
                return function(*positional, **keywords)
        except (Exception, SystemExit) as error:
            kind = ModelBroken if _is_fault_of_code(error) else RunFailed
            raise kind(f"{self._name} raised {describe_error(error)}") from error
        finally:
            self._file_watch.verify()
            if self._verified_pid != os.getpid():  # after one call, it has imported all it needs
                self.verify()
                self._verified_pid = os.getpid()

    def _array_argument(self, inputs: Mapping[str, Array], runs: int) -> Array:
        """All variables in one array, where a fixed one keeps its column."""
        by_label: dict[str, Any] = {**self._constants, **flattened(inputs)}
        columns = [np.broadcast_to(by_label[label], runs) for label in self._array_columns]
        return np.stack(columns, axis=1, dtype=float)

    def _keyword_arguments(self, inputs: Mapping[str, Array]) -> dict[str, Any]:
        """What the function takes by name. Positions come first, so that scalars broadcast."""
        values: dict[str, Any] = dict(self._constants)
        if self.vectorized:
            values |= {name: array.T for name, array in inputs.items()}
            values |= {name: array[:, None] for name, array in self._axis.variables.items()}
        else:
            values |= {name: _only_run(array) for name, array in inputs.items()}
            values |= self._axis.variables
        return {keyword: values[name] for name, keyword in self._keywords.items()}


def _is_fault_of_code(error: BaseException) -> bool:
    """Whether an exception cannot mean that the analysis broke down at this point.

    A local name that is unbound can: it is what a loop leaves behind if it never converges.
    """
    if isinstance(error, OSError):
        return error.errno == errno.ENOSPC
    undefined = isinstance(error, NameError) and not isinstance(error, UnboundLocalError)
    return undefined or isinstance(error, ImportError | SyntaxError)


def _only_run(values: Array) -> float | Array:
    """The value in a batch of one run. A number is Python's float, which raises at 1 / 0."""
    return values.item() if values.ndim == 1 else values[0]


def _keywords(
    function: Callable[..., Any], offered: Sequence[str], takes_array: bool
) -> dict[str, str]:
    """The function's keyword for each of the offered names that it takes."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError as error:  # as for a compiled function
        if takes_array:
            return {}
        raise InputError("model.python must be a function that takes inputs by name.") from error
    hint = " For a function of one array, set array = true." if len(parameters) == 1 else ""
    if takes_array:
        if not parameters or parameters[0].kind >= inspect.Parameter.KEYWORD_ONLY:
            raise InputError("model.array: the function must take the array first.")
        parameters = parameters[1:]

    keywords = {}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        keywords = {name: name for name in offered}
    # Python normalizes identifiers, and `lambda` can only be spelt `lambda_`.
    spellings = {f"{name}_": name for name in offered}
    spellings |= {unicodedata.normalize("NFKC", name): name for name in offered}
    for parameter in parameters:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if parameter.name in spellings and parameter.kind is not parameter.POSITIONAL_ONLY:
            keywords[spellings[parameter.name]] = parameter.name
        elif parameter.default is parameter.empty:
            if parameter.name == SEED:
                hint = " To give each run a seed of its own, set model.stochastic = true."
            raise InputError(
                f"model.python: the function takes '{parameter.name}', which is neither a variable "
                f"nor a constant (inputs are passed by name). {suggest(parameter.name, offered)}"
                f"{hint}"
            )
    return keywords


def _description_in_version_0_1(function: Callable[..., Any]) -> bytes:
    """A live function's pickle and sources, by which the journals of version 0.1 know it."""
    import cloudpickle

    try:
        description = cloudpickle.dumps(function)
    except Exception:
        return b"?"
    module = inspect.getmodule(getattr(function, "func", function))
    file = getattr(module, "__file__", None)
    if module and file and file.endswith(".py") and module.__name__ != "__main__":
        description += digest_files(local_sources(Path(file))).encode()
    return description
