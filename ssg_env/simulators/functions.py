"""The outcomes of a function that draws random numbers, such as an epsilon-greedy policy."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from ssg_env.errors import InputError
from ssg_env.simulators.analysis.interception import Interception
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.errors import Refusal, explain_failure, pending
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.draws import Draws
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.stand_ins import EnumeratedSource, RealSource, StandIn
from ssg_env.simulators.snapshot.serialization import describe

_BY_NAME = ("choice", "randint", "random", "rand", "sample", "__call__")  # Always replaced, since libraries call them.


class _Drawn(BaseException):
    pass


class _NoDraws(Draws):
    has_drawn = False

    def pick(self, *_: Any) -> NoReturn:
        self.has_drawn = True
        raise _Drawn

    continuous = unsupported = pick  # type: ignore[assignment]


class EnumeratedFunction:
    """Follows the draws from `random`, `numpy.random`, and the generators and spaces that the function can reach.

    The function's own exceptions pass through. Whether it gives the same result again is for the caller to test.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        reach = ReachableCode([], _BY_NAME, [function])
        reach.libraries.add("numpy")
        self._function, self._interception = function, Interception(reach)
        self._script, self._stopper = Enumerator(describe, lambda result: describe([result])), _NoDraws()
        real = [
            each for each in reach.generators if type(each) is not StandIn and isinstance(each, global_rng.GENERATORS)
        ]
        self._positions = global_rng.positions(real, with_torch=False)
        self._source, self._stopping = EnumeratedSource(self._script), EnumeratedSource(self._stopper)

    @contextlib.contextmanager
    def _only_through(self, source: EnumeratedSource) -> Iterator[None]:
        before, foreign = self._positions(), StandIn.foreign_draws
        with self._interception.to(source):
            yield
        if self._positions() != before and StandIn.foreign_draws == foreign:
            raise InputError(global_rng.BYPASSED)

    def outcomes(self, *arguments: Any) -> list[tuple[Rational, Any]]:
        """The probability and the result of every run."""

        def run() -> Any:
            self._source.forget_seeds()
            return self._function(*arguments)

        try:
            with self._only_through(self._source):
                return self._script.replay(run)
        except (Exception, Refusal) as error:
            if pending.refusal or isinstance(error, Refusal | InputError):
                explain_failure(error, "in the policy")
            raise

    def draws(self, *arguments: Any) -> tuple[bool, Any]:
        """Run it up to its first draw. Gives whether there is one, and else the result."""
        self._stopper.has_drawn, result = False, None
        self._stopping.forget_seeds()
        try:
            with self._only_through(self._stopping), contextlib.suppress(_Drawn):
                result = self._function(*arguments)
        except Refusal as error:
            explain_failure(error, "in the policy")
        return (True, None) if self._stopper.has_drawn else (False, result)

    def real_generators(self, seed: int = 0) -> contextlib.AbstractContextManager[None]:
        """A context in which it draws real numbers, from generators that nobody else uses."""
        return self._interception.to(RealSource(seed))
