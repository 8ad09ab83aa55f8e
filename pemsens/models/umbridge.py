"""A solver behind a UM-Bridge server, by protocol 1.0."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, islice
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from pemsens.core.axis import Axis, Coordinate
from pemsens.core.runs import SEED, Array
from pemsens.errors import InputError, ModelError, listing, suggest
from pemsens.models.solver import Identity, RunFailed, columns_by_variable

GREETING_SECONDS = 30.0  # to connect; and to list the models, unless the study sets a time limit
RUN_SECONDS = 86_400.0  # for one run, unless the study sets a time limit
MOST_BYTES = 2**26  # that are read of one reply
UNAVAILABLE = (502, 503, 504)  # what a proxy says of a server that is down
_WRONG_SIZE = ("InvalidInput", "InvalidOutput")  # the protocol's types of error
_GO_ON = "With a journal, which the command line always keeps, finished runs are not repeated."


class Server:
    """A solver that sends one point a request to a UM-Bridge server.

    Parameters
    ----------
    name, config
        Which of the server's models to run, and its settings.
    inputs
        Every number that the server takes, in order. They are split by its input sizes.
    fixed
        The values of those variables that have no spread.
    outputs
        A name for each number that it gives, or else for each vector.
    arrays
        The names of the vectors that are kept whole, as arrays.
    timeout
        The time limit of one run, in seconds.
    stochastic
        Whether each run's seed is added to the `config`.
    """

    vectorized = False
    arguments = None

    def __init__(
        self,
        url: str,
        name: str,
        config: Mapping[str, Any],
        inputs: Sequence[Coordinate],
        fixed: Mapping[str, float],
        outputs: Sequence[str],
        axis: Axis,
        timeout: float | None,
        stochastic: bool = False,
        arrays: Sequence[str] = (),
    ):
        self._url = _checked_url(url)
        self._model: dict[str, Any] = {"name": name, "config": dict(config)}
        self._input_labels = [coordinate.label for coordinate in inputs]
        self._variables = list(columns_by_variable(inputs))
        self._fixed = dict(fixed)
        self._timeout = timeout
        self._stochastic = stochastic
        self._input_sizes, output_sizes = self._greet()
        if sum(self._input_sizes) != len(inputs):
            raise InputError(
                f"model.umbridge: {name} takes {sum(self._input_sizes)} number(s), but the study "
                f"has {len(inputs)}: {listing(self._input_labels)}. Give one variable for each, in "
                "the server's order; one with std = 0 is fixed."
            )
        if arrays:
            self._outputs = _with_whole_vectors(outputs, arrays, output_sizes)
        else:
            self._outputs = _output_coordinates(outputs, output_sizes, axis)
        self._output_columns = columns_by_variable(self._outputs)

    def _greet(self) -> tuple[list[int], list[int]]:
        """Check that the server has the model, and ask for its input sizes and output sizes."""
        # A load balancer queues a job for each question about a model, just as for a run.
        seconds = self._timeout or RUN_SECONDS
        name = self._model["name"]
        try:
            info = self._ask("Info", None, self._timeout or GREETING_SECONDS)
            if float(info["protocolVersion"]) != 1:
                raise InputError(
                    f"model.umbridge: {self._url} speaks protocol {info['protocolVersion']}, not 1."
                )
            if name not in info["models"]:
                hint = suggest(str(name), map(str, info["models"]))
                raise InputError(f"model.umbridge.name: {self._url} has no '{name}'. {hint}")
            inputs = self._ask("InputSizes", self._model, seconds)["inputSizes"]
            outputs = self._ask("OutputSizes", self._model, seconds)["outputSizes"]
            return list(map(int, inputs)), list(map(int, outputs))
        except RunFailed as failure:
            raise ModelError(f"{self._url} does not describe its model: {failure}.") from failure
        except (KeyError, TypeError, ValueError) as error:
            raise ModelError(f"{self._url} does not answer as a UM-Bridge server does.") from error

    @cached_property
    def identity(self) -> Identity:
        """A digest of the settings, and apart from it the address."""
        output_labels = [coordinate.label for coordinate in self._outputs]
        # Stored journals know a server by a digest of this list, so it must never change.
        description = [self._model, self._input_labels, self._fixed, output_labels]
        text = json.dumps(description, sort_keys=True)
        return Identity([hashlib.sha256(text.encode()).hexdigest()], {}, self._url)

    def verify(self, _: object = None) -> None:
        self._greet()

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        values: dict[str, Any] = {**self._fixed, **inputs}
        numbers = (float(number) for name in self._variables for number in np.ravel(values[name]))
        vectors = [list(islice(numbers, size)) for size in self._input_sizes]
        request = {**self._model, "input": vectors}
        if self._stochastic:
            request["config"] = {**request["config"], SEED: inputs[SEED].item()}
        reply = self._ask("Evaluate", request, self._timeout or RUN_SECONDS)
        try:
            received = [number for vector in reply["output"] for number in vector]
            row = np.array(received, float).reshape(1, len(self._outputs))
        except (KeyError, TypeError, ValueError) as error:
            raise ModelError(
                f"{self._url} promised {len(self._outputs)} number(s), but sent {str(reply)[:100]}."
            ) from error
        return {name: row[:, column] for name, column in self._output_columns.items()}

    def _ask(self, route: str, request: Mapping[str, Any] | None, seconds: float) -> Any:
        """The server's reply. An error is a failed run, unless every run would meet it."""
        status, text = self._exchange(route, request, seconds)
        # The reference server writes Python's nan and inf, which are not JSON.
        readable = re.sub(r"(?<=[\[ ,])-?(?:nan|inf)(?=[\], ])", "NaN", text)
        try:
            reply = json.loads(readable)
        except (ValueError, RecursionError):
            reply = text
        fault = reply.get("error") if isinstance(reply, dict) else None
        if status == 200 and not fault:
            return reply
        if not isinstance(fault, dict):
            fault = {"message": fault or text}
        message = " ".join(str(fault.get("message")).split())
        reason = f"the server answered {status}, {message[:200]!r}"
        if status in UNAVAILABLE or fault.get("type") in _WRONG_SIZE or 300 <= status < 500:
            raise ModelError(f"{self._url}/{route}: {reason}. {_GO_ON}")
        raise RunFailed(reason)

    def _exchange(self, route: str, request: Any, seconds: float) -> tuple[int, str]:
        """Make one HTTP request, and return the status and text of its reply.

        A server that is down or stuck stops the study, since every later run would fail too.
        """
        import http.client

        address = urlsplit(self._url)
        secure = address.scheme == "https"
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        connection = kind(address.netloc, timeout=min(seconds, GREETING_SECONDS))
        try:
            connection.connect()
            connection.sock.settimeout(seconds)
            connection.request(
                "POST" if request else "GET",
                f"{address.path}/{route}",
                json.dumps(request) if request else None,
                {"Content-Type": "application/json"},
            )
            reply = connection.getresponse()
            text = reply.read(MOST_BYTES).decode(errors="replace")
            # A server in C++ sends no body when its model throws, and the cause in this header.
            return reply.status, text.strip() or reply.getheader("EXCEPTION_WHAT", "")
        except TimeoutError as error:
            raise ModelError(
                f"The UM-Bridge server at {self._url} timed out: no answer to {route} within "
                f"{seconds:g} s. Raise model.timeout if it is only slow. {_GO_ON}"
            ) from error
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            raise ModelError(
                f"Cannot reach the UM-Bridge server at {self._url} ({error}). Start it, and run "
                f"again. {_GO_ON}"
            ) from error
        finally:
            connection.close()


def _checked_url(url: str) -> str:
    try:
        address = urlsplit(url)
        sound = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        sound = False
    if not sound or re.search(r"[\s@?#]", url):
        raise InputError(
            'model.umbridge.url: expected an address such as "http://localhost:4242", with no '
            "password or query."
        )
    return url.rstrip("/")


def _with_whole_vectors(
    names: Sequence[str], arrays: Sequence[str], sizes: Sequence[int]
) -> list[Coordinate]:
    """What each number in a reply stands for, where an array's name takes a whole vector."""
    if unlisted := [name for name in arrays if name not in names]:
        raise InputError(
            f"model.umbridge.arrays: outputs must name {unlisted[0]} too, to give it its place."
        )
    coordinates: list[Coordinate] = []
    starts = dict(zip(accumulate(sizes, initial=0), sizes, strict=False))
    for name in names:
        size = starts.get(len(coordinates), 0)
        coordinates += (
            [Coordinate(name, k) for k in range(size)] if name in arrays else [Coordinate(name)]
        )
    named = {coordinate.name for coordinate in coordinates}
    if len(coordinates) != sum(sizes) or len(named) != len(names):
        raise InputError(
            f"model.umbridge.outputs: the server gives vectors of {listing(sizes)} number(s). Name "
            "each array and each other number once, in order. An array takes one whole vector."
        )
    return coordinates


def _output_coordinates(names: Sequence[str], sizes: Sequence[int], axis: Axis) -> list[Coordinate]:
    """What each number in a reply stands for.

    There is a name for each number; or for each vector, which has one number or one a position.
    """
    distinct = len(set(names))
    if distinct == len(names) == sum(sizes):
        return [Coordinate(name) for name in names]
    if distinct == len(names) == len(sizes) and set(sizes) <= {1, axis.checks}:
        return [
            coordinate
            for name, size in zip(names, sizes, strict=True)
            for coordinate in axis.coordinates(name, along=size > 1)
        ]
    raise InputError(
        f"model.umbridge.outputs: the server gives {sum(sizes)} number(s), in vectors of "
        f"{listing(sizes)}, but {distinct} are named. Name each once, in order."
    )
