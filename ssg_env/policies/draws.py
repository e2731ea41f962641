"""A user's policy function, which may draw random numbers."""

import contextlib
import copy
import functools
import pickle
import random
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError

Outcomes = list[tuple[Any, Any]]  # Pairs of an exact probability and a result.


class PolicyFunction:
    """Follows its draws from `random`, `numpy.random`, torch, and the generators and spaces that it can reach.

    If the function is ours and only calls the user's code, that is given as `users_code`.
    """

    def __init__(self, function: Callable[..., Any], users_code: Sequence[Any] = ()) -> None:
        self.function, self._users_code, self._is_following = function, users_code, False

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyFunction, (self.function, self._users_code)

    @functools.cached_property
    def _enumerated(self) -> Any:
        from ssg_env.simulators.functions import EnumeratedFunction

        code = [*self._users_code] or [self.function]
        code += [(each.func, each.args) for each in code if isinstance(each, functools.partial)]
        return EnumeratedFunction(types.MethodType(_do, code))

    def draws(self, *arguments: Any) -> tuple[bool, Any]:
        """Whether a call draws, and otherwise its result."""
        return self.draws_in(lambda: self.function(*arguments))

    def outcomes(self, *arguments: Any) -> Outcomes:
        """Each run has its own arguments and result, since the function may write into either."""
        return self.outcomes_of(lambda: _kept(self.function(*copy.deepcopy(arguments))))

    @contextlib.contextmanager
    def following(self) -> Iterator[None]:
        """Watching the global generators takes longer than most calls, so many calls can share this context."""
        with contextlib.nullcontext() if self._is_following else _following_all_draws():
            was_following, self._is_following = self._is_following, True
            try:
                yield
            finally:
                self._is_following = was_following

    def draws_in(self, work: Callable[[], Any]) -> tuple[bool, Any]:
        """As `draws`, for any work that calls the function."""
        with self.following():
            return self._enumerated.draws(work)

    def outcomes_of(self, work: Callable[[], Any]) -> Outcomes:
        with self.following():
            return self._enumerated.outcomes(work)

    @contextlib.contextmanager
    def real_generators(self) -> Iterator[None]:
        """In this context the function draws real numbers, and yet the user's generators stay as they are."""
        with keeping_global_generators(), self._enumerated.real_generators():
            yield


def _do(users_code: Sequence[Any], work: Callable[[], Any]) -> Any:
    """Is bound to the user's code only so that its generators are found."""
    return work()


def _kept(result: Any) -> Any:
    return result.detach().cpu().tolist() if callable(getattr(result, "detach", None)) else copy.copy(result)


@contextlib.contextmanager
def _following_all_draws() -> Iterator[None]:
    """Send torch's draws through `numpy.random`. A global generator that moves all the same has not been followed."""
    hooks: Any = contextlib.nullcontext()
    if "torch" in sys.modules:
        from ssg_env.policies.torch_draws import NumpyDraws

        hooks = NumpyDraws()
    before = global_generators_position()
    with hooks:
        yield
    if (after := global_generators_position()) != before:
        _rewind(before)
        if after.torch != before.torch:
            raise InputError(f"the policy draws from torch's random number generator. {hooks.advice}")
        raise InputError(
            "the policy draws random numbers inside a library, where they cannot be enumerated. Draw in the function "
            "itself, or return the actions' probabilities. A Stable-Baselines3 model can be passed as it is"
        )


class _Position(NamedTuple):
    python: Any
    numpy: bytes
    torch: bytes | None


@contextlib.contextmanager
def keeping_global_generators() -> Iterator[None]:
    """A check must not change the course of a seeded training run."""
    before = global_generators_position()
    try:
        yield
    finally:
        _rewind(before)


def _rewind(position: _Position) -> None:
    random.setstate(position.python)
    np.random.set_state(pickle.loads(position.numpy))
    if position.torch is not None:
        torch = sys.modules["torch"]
        torch.set_rng_state(torch.frombuffer(bytearray(position.torch), dtype=torch.uint8))


def global_generators_position() -> _Position:
    """Changes with every draw from a global generator."""
    torch = sys.modules.get("torch")
    own = torch.get_rng_state().numpy().tobytes() if torch else None
    return _Position(random.getstate(), pickle.dumps(np.random.get_state(legacy=False)), own)
