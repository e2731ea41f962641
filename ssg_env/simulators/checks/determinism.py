"""Running a game's code while testing that it depends on nothing but its state, its action and its draws."""

import contextlib
import sys
from collections.abc import Callable, Collection
from types import FrameType
from typing import Any, TypeVar

from ssg_env.errors import InputError
from ssg_env.simulators.analysis.global_state import GlobalState
from ssg_env.simulators.analysis.interception import Interception
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.errors import Line, Obstacle, Refusal, at, explain_failure, is_library, pending
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.draws import DIFFERENT
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.global_rng import entropy
from ssg_env.simulators.rng.stand_ins import EnumeratedSource, StandIn

Result = TypeVar("Result")

_FIRST_AUDITS, _FIRST_AUDITED_RUNS = 64, 30_000  # Whichever comes first.
_AUDIT_EVERY = 61
_MOST_REPEATED = 5_000  # Runs of one piece of work.
_PATIENCE = 2.0  # Seconds.
_SMALL = 200  # Surroundings up to this size are compared after every piece of work, and larger ones less often.


class DeterminismCheck:
    """Does pieces of work, such as the expansion of a state.

    Each is tested for draws that bypass the stand-ins and for changes to the surroundings. The first ones, and some
    later ones, are *audited*: the surroundings are compared after every run, and the work is done twice.
    """

    def __init__(self, script: Enumerator, source: EnumeratedSource, line: Line | None) -> None:
        global_rng.listen_for_entropy()
        self._script, self._source, self._line = script, source, line
        self._count = 0

    def watch(self, reach: ReachableCode, stand_ins: tuple[type, ...] = (), ignored: Collection[str] = ()) -> None:
        """Say which code is going to run. What it reads besides its state must stay as it is now."""
        self.interception = Interception(reach)
        with self.interception.to(self._source):
            self.surroundings = GlobalState(reach, stand_ins, ignored)
        self._positions = global_rng.positions(self.surroundings.generators, "torch" in reach.libraries)
        self._stride = 1 + self.surroundings.size // _SMALL

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        while True:
            try:
                with self.interception.to(self._source):
                    return self._run(work, arguments)
            except InputError:
                if not self.interception.pass_draws_through_float(self._script.float_callers):
                    raise

    def _run(self, work: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        count = self._count = self._count + 1
        is_first = count <= _FIRST_AUDITS and (count <= 8 or self._script.runs < _FIRST_AUDITED_RUNS)
        if is_first or not count % _AUDIT_EVERY or self.surroundings.is_opaque:
            return self._audit(work, arguments, is_first or self._stride <= _AUDIT_EVERY)
        result = self._attempt(work, arguments)
        if not count % self._stride and self.surroundings.has_changed():
            # The user may have changed them since the last piece of work, so they are not put back.
            complaint = self.surroundings.complaint()
            line = _first_line(self.surroundings.renewed().has_changed, work, arguments)
            raise Obstacle(at(line, str(complaint)), complaint.attribute)
        return result

    def once(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Do work that need not give the same result again."""
        with self.interception.to(self._source):
            self._compare()
            try:
                result = self._attempt(work, arguments)
                self._compare()
            except InputError:
                self._explain_change(work, arguments)
                raise
        return result

    def verify(self) -> None:
        """Refuse the game if its surroundings are not as they were, or if something has drawn behind the stand-in."""
        with self.interception.to(self._source):
            self._compare()
        if self._source.given.is_bypassed():
            raise InputError(at(self._line, f"compiled code draws from the generator's bits. {global_rng.ADVICE}"))

    def _compare(self) -> None:
        if self.surroundings.has_changed():
            raise self.surroundings.complaint()

    def _audit(self, work: Callable[..., Result], arguments: tuple[Any, ...], with_surroundings: bool) -> Result:
        script, do = self._script, self.once if with_surroundings else lambda *_: self._attempt(work, arguments)
        runs = script.runs
        script.after_each = self._compare if self._stride <= 10 else None
        try:
            result = do(work, *arguments)
        finally:
            script.after_each = None
        if script.runs - runs <= _MOST_REPEATED and do(work, *arguments) != result:
            raise InputError(at(self._line, DIFFERENT))
        return result

    def _attempt(self, work: Callable[..., Result], arguments: tuple[Any, ...], tries: int = 8) -> Result:
        before, foreign = self._positions(), StandIn.foreign_draws
        outer, uses, pending.refusal = entropy.uses, list[Any](), None
        entropy.uses = uses
        try:
            result = work(*arguments)
        except Refusal as refusal:
            explain_failure(refusal, "in copying the game")
        except InputError:
            if not uses and (self._positions() == before or StandIn.foreign_draws != foreign):
                raise
        finally:
            entropy.uses = outer
        if uses:
            raise InputError(at(uses[0], global_rng.FRESH))
        if self._positions() == before or StandIn.foreign_draws != foreign:
            return result
        if tries > 1:  # Another thread may have drawn, so the next try keeps the others waiting.
            interval = sys.getswitchinterval()
            sys.setswitchinterval(max(interval, _PATIENCE))
            try:
                return self._attempt(work, arguments, tries - 1)
            finally:
                sys.setswitchinterval(interval)
        before = self._positions()
        line = _first_line(lambda: self._positions() != before, work, arguments)
        raise InputError(at(line, global_rng.BYPASSED))

    def _explain_change(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """If the work has changed the surroundings, put them back and refuse with the line that did it."""
        surroundings = self.surroundings
        if surroundings.has_changed():
            complaint = surroundings.complaint()
            surroundings.undo()
            line = _first_line(surroundings.renewed().has_changed, work, arguments)
            surroundings.undo()
            raise Obstacle(at(line, str(complaint)), complaint.attribute) from None


def _is_generated(frame: FrameType) -> bool:
    """Whether a library has made its code from text."""
    return frame.f_code.co_filename == "<string>" and bool(frame.f_back and is_library(frame.f_back.f_code.co_filename))


def _first_line(has_happened: Callable[[], bool], work: Callable[..., Any], arguments: tuple[Any, ...]) -> Line | None:
    """Do the work line by line, to find the line of the user's code that makes something happen."""
    last: Line | None = None
    found: list[Line | None] = []

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal last
        if found or is_library(frame.f_code.co_filename) or _is_generated(frame):
            return None
        if has_happened():
            found.append(last)
        running = frame.f_back if event == "return" and frame.f_back else frame
        if not is_library(running.f_code.co_filename) and not _is_generated(running):
            last = running.f_code.co_filename, running.f_lineno
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        with contextlib.suppress(InputError, Refusal):
            work(*arguments)
    finally:
        sys.settrace(previous)
        pending.refusal = None
    return found[0] if found else None
