"""Stopping on time: limits on seconds, states and memory, and Ctrl-C."""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ssg_env.errors import InputError, SSGError, require_count
from ssg_env.runtime.jit import clock

Result = TypeVar("Result")

MOST_STATES = 2**30  # State numbers have 32 bits, and the table that finds them stays partly empty.
_POLL_SECONDS = 0.05
_interrupted = threading.Event()


class LimitReached(SSGError):
    """A limit ended work that has no partial answer to give."""


class Budget:
    """The limits of one job. `halt` is the flag that long kernels watch."""

    def __init__(self, timeout: float | None = None, max_states: int | None = None) -> None:
        if timeout is not None and not timeout >= 0:
            raise InputError(f"the timeout must be at least 0 seconds, not {timeout}")
        if max_states is not None:
            require_count("the limit on states", max_states)
        self.started = clock()
        self.timeout = math.inf if timeout is None else timeout
        self.max_states = MOST_STATES if max_states is None else min(int(max_states), MOST_STATES)
        self.halt = np.zeros(1, np.bool_)

    @property
    def seconds(self) -> float:
        return clock() - self.started

    def seconds_left(self) -> float:
        return max(self.timeout - self.seconds, 0.0)

    def spent(self) -> str | None:
        """Why the job must stop now, if it must."""
        if _interrupted.is_set():
            return "interrupted"
        return "the time limit was reached" if self.seconds >= self.timeout else None

    def check(self) -> None:
        if reason := self.spent():
            raise LimitReached(reason)

    def too_many_states(self) -> LimitReached:
        return LimitReached(f"the limit of {self.max_states:,} states was reached")

    def share(self, part: float) -> "Budget":
        """A budget for a first stage, with `part` of the time that is left."""
        return Budget(self.seconds_left() * part, self.max_states)

    def grace(self, seconds: float) -> "Budget":
        """A budget for drawing conclusions: what is left of this one, but at least `seconds`, even after Ctrl-C."""
        return _Grace(self, seconds)

    def run(self, kernel: Callable[..., Result], *arguments: Any, brief: bool = False) -> Result:
        """Call a kernel that watches `halt`, and raise the flag when the budget is spent or on Ctrl-C.

        Python handles no signal while its main thread is in compiled code, so the kernel gets a thread of its own,
        unless the call is sure to be `brief`.
        """
        self.halt[0] = self.spent() is not None
        if brief:
            return kernel(*arguments)
        future = _Future(lambda: kernel(*arguments))
        try:
            while not future.done.wait(_POLL_SECONDS):
                if self.spent():
                    self.halt[0] = True
        except KeyboardInterrupt:
            self.halt[0] = True
            future.done.wait()
            raise
        return future.result()

    def abandonable(self, work: Callable[[], Result]) -> Result:
        """Call something that cannot be halted and changes nothing. If the budget is spent first, leave it behind."""
        future = _Future(work)
        while not future.done.wait(_POLL_SECONDS):
            self.check()
        return future.result()


class _Future:
    """Like the standard library's, but on a daemon thread, which does not keep the process from ending."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.done = threading.Event()
        self._value: Any = None
        self._error: BaseException | None = None
        try:
            threading.Thread(target=self._run, args=(work,), daemon=True).start()
        except RuntimeError as error:
            raise MemoryError("there is no room for another thread") from error

    def _run(self, work: Callable[[], Any]) -> None:
        try:
            self._value = work()
        except BaseException as error:
            self._error = error
        self.done.set()

    def result(self) -> Any:
        if self._error is not None:
            raise self._error
        return self._value


class _Grace(Budget):
    def __init__(self, main: Budget, seconds: float) -> None:
        super().__init__(seconds, main.max_states)
        self.main = main

    def spent(self) -> str | None:
        return self.main.spent() if self.seconds >= self.timeout else None


@contextlib.contextmanager
def graceful_interrupt() -> Iterator[None]:
    """Make the first Ctrl-C spend every budget, so that jobs return what they have. A second one aborts."""

    def interrupt(*_: object) -> None:
        _interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        _interrupted.clear()
