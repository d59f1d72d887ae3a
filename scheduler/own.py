"""A solver of the user's own: a function from a problem to its flow ids in order."""

import math
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from time import perf_counter
from typing import NoReturn

from scheduler.problem import Problem, ProblemError

OwnSolver = Callable[[Problem], Iterable[str]]


class SolverError(RuntimeError):
    """The failure of a solver of the user's own, or its overrun of the time limit."""


def name_of(solver: OwnSolver) -> str:
    """Return the name under which a function's schedules are shown."""
    return getattr(solver, "__name__", type(solver).__name__)


def describe(error: BaseException, name: str) -> str:
    """Return the traceback of an error that was just caught, without the frame that caught it."""
    own_frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, own_frames)
    return f"solver {name} failed:\n{''.join(lines).rstrip()}"


def run(solver: OwnSolver, problem: Problem, time_limit_s: float) -> tuple[list[str], float]:
    """Return the solver's order, and the seconds that it took.

    It runs in a forked process, for nothing else can stop it inside a library's native code.
    """
    name = name_of(solver)
    reader, writer = Pipe(duplex=False)
    _flush()
    with reader, writer:
        if not (pid := os.fork()):
            _answer(solver, problem, time_limit_s, writer)
        try:
            writer.close()
            if not reader.poll(min(time_limit_s, 1e6)):
                raise SolverError(f"solver {name} was stopped after its {time_limit_s:g} s")
            answer, pickled_error = reader.recv()
        except EOFError:
            raise SolverError(f"solver {name} ended its process, and gave no order") from None
        finally:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
    if isinstance(answer, str):
        _raise_again(pickled_error, answer)
    order, seconds = answer
    return order, seconds


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _answer(solver: OwnSolver, problem: Problem, limit_s: float, writer: Connection) -> NoReturn:
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(min(limit_s, 1e6)) + 1)  # in case our parent is killed
        began = perf_counter()
        try:
            result = solver(problem)
            is_list = isinstance(result, Iterable) and not isinstance(result, str)
            order = _check_ids([*result] if is_list else result, name_of(solver))
            answer: tuple[object, bytes] = (order, perf_counter() - began), b""
        except (Exception, SystemExit) as error:
            answer = describe(error, name_of(solver)), _pickled(error)
        _flush()
        writer.send(answer)
    finally:
        os._exit(0)


def _check_ids(order: object, name: str) -> list[str]:
    if not isinstance(order, list):
        raise ProblemError(f"solver {name} must return flow ids, and not {order!r:.80}")
    for one in order:
        if not isinstance(one, str):
            raise ProblemError(f"solver {name} must return flow ids, and {one!r:.80} is none")
    return list(map(str, order))


def _pickled(error: BaseException) -> bytes:
    with suppress(Exception):
        return pickle.dumps(error)
    return b""


def _raise_again(pickled_error: bytes, description: str) -> NoReturn:
    """Raise the solver's own error if it has survived the way here, with its traceback as cause."""
    error = None
    with suppress(Exception):
        error = pickle.loads(pickled_error)
    if isinstance(error, Exception):
        raise error from SolverError(description)
    raise SolverError(description)
