"""Gymnasium's Blackjack by its sums, with the dealer's hidden card drawn when it is turned over.

The real one keeps every hand in order, which makes millions of states, and each holds the hidden card, which the best
policy would then know. The deck is infinite, so when that card is drawn makes no difference. The cross-check holds this
against the real one.
"""

import collections
import functools
from fractions import Fraction
from typing import Any

import gymnasium

from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters.env import EnvSimulator
from ssg_env.simulators.cross_check.copying import EnvBlueprint

_DECK = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10, 10)
_BUST, _NATURAL = 0, 22  # Beside the dealer's scores from 17 to 21.


def is_blackjack(env: Any) -> bool:
    """Whether it is Gymnasium's own class, with no method replaced and the usual deck."""
    cls = type(inner := interfaces.layers_of(env)[-1])
    if (cls.__module__, cls.__name__) != ("gymnasium.envs.toy_text.blackjack", "BlackjackEnv"):
        return False
    return not any(map(callable, vars(inner).values())) and tuple(cls.step.__globals__["deck"]) == _DECK


def _score(total: int, has_ace: bool) -> int:
    return total + 10 if has_ace and total <= 11 else total


@functools.cache
def _dealer(total: int, has_ace: bool, cards: int) -> dict[int, Fraction]:
    """How the dealer ends."""
    if total > 21 or _score(total, has_ace) >= 17:
        return {
            _BUST
            if total > 21
            else _NATURAL
            if (cards, total, has_ace) == (2, 11, True)
            else _score(total, has_ace): Fraction(1)
        }
    endings: dict[int, Fraction] = collections.defaultdict(Fraction)
    for card in _DECK:
        for ending, probability in _dealer(total + card, has_ace or card == 1, min(cards + 1, 3)).items():
            endings[ending] += probability / len(_DECK)
    return endings


class _BySums(gymnasium.Env[Any, Any]):
    def __init__(self, real: Any) -> None:
        self.action_space, self.observation_space, self.spec = real.action_space, real.observation_space, real.spec
        self.natural, self.sab = real.natural, real.sab

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.shown, first, second = (int(self.np_random.choice(_DECK)) for _ in range(3))
        self.total, self.has_ace = first + second, 1 in (first, second) and first + second <= 11
        self.has_natural = self.has_ace and self.total == 11 and (self.sab or self.natural)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if action:
            self.total += (card := int(self.np_random.choice(_DECK)))
            self.has_ace, self.has_natural = (self.has_ace or card == 1) and self.total <= 11, False
            return self._observation(), -1.0 if self.total > 21 else 0.0, self.total > 21, False, {}
        endings = _dealer(self.shown, self.shown == 1, 1)
        dealer = self.np_random.choice(list(endings), p=list(endings.values()))  # type: ignore[arg-type]
        lead = _score(self.total, self.has_ace) - min(dealer, 21)
        reward = 1.0 if lead > 0 else -1.0 if lead < 0 else 0.0
        if self.has_natural and self.sab:
            reward = 0.0 if dealer == _NATURAL else 1.0
        elif self.has_natural and reward == 1:
            reward = 1.5
        return self._observation(), reward, True, False, {}

    def _observation(self) -> tuple[int, int, int]:
        return _score(self.total, self.has_ace), self.shown, int(self.has_ace)


class BlackjackSimulator(EnvSimulator):
    def __init__(self, env: Any, original: EnvBlueprint | None = None, **options: Any) -> None:
        if original is None:
            original = EnvBlueprint(env, ())
            env = original.build(lambda api, number: api.new(number))
            *wrappers, real = interfaces.layers_of(env)
            if wrappers:
                wrappers[-1].env = _BySums(real)
            else:
                env = _BySums(real)
        super().__init__(env, original, **options | {"factory": None})
        self.name = "Blackjack" if self.name == _BySums.__name__ else self.name
        self.traces_are_exact = False

    def hides_state(self) -> bool:
        """Only whether a 21 is a natural is not shown, and a player sticks with either."""
        return False
