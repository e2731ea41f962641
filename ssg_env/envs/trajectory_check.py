"""Following a training environment's episodes through a game, to tell whether they are episodes of that game.

The matching is the cross-check's. Here observations may be transformed and rounded, and an opponent moves unseen.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ssg_env.envs.dynamics import TURNS, Dynamics, offset_of
from ssg_env.envs.kernels import Turn
from ssg_env.envs.rewards import rounded
from ssg_env.errors import InputError, listing
from ssg_env.game import side_of
from ssg_env.model.objective import Side, other
from ssg_env.runtime.arrays import Array
from ssg_env.simulators.cross_check.matching import Belief, Counts, Forecast, FrequencyTest
from ssg_env.states.graph import is_decision

_MOST_STATES = 5000  # That one step can lead to or through. Beyond that, track is lost.
_MOST_SIMULATED = 200_000  # The same where following is the only check, and a reset may deal many hands.
_MOST_NUMBERS = 2**22  # Of observations in the forecasts that are kept.
_MOST_REMEMBERED = 64  # Observations for each forecast, which can have more than outcomes if they are rounded.

_ANY_REWARD = math.inf

_CAUSES = (
    "if a wrapper changes the observations, pass the same change as `transform`. "
    "Otherwise a wrapper changes the actions or the steps, other code steps the environment, or the game is another"
)


class Mismatch(InputError):
    """A verdict would be about another game than the one that is trained in."""

    def __str__(self) -> str:
        return f"the training environment differs from the certified game: {self.args[0]}"


class _Arrival(NamedTuple):
    state: int
    paid: float  # On the way there.


class ObservedStep(NamedTuple):
    """What an environment has shown of one step."""

    action: int
    shown: Array | None  # One of `rows`. An episode's last observation may be unknown.
    terminated: bool = False
    truncated: bool = False
    reward: float = 0.0


def rows(observations: Any) -> Array:
    """A batch of observations from any space, as a row of doubles for each."""
    if isinstance(observations, Mapping):
        observations = tuple(observations[key] for key in sorted(observations))
    if isinstance(observations, tuple):
        return np.hstack([rows(part) for part in observations])
    array = np.array(observations, np.float64)
    return array.reshape(len(array), -1)


def are_alike(shown: Array, expected: Array) -> Array:
    """For each row, whether the two are equal but for rounding to float32."""
    if shown.shape[-1] != expected.shape[-1]:
        return np.zeros(len(expected), np.bool_)
    return (np.abs(shown - expected) <= 1e-5 + 1e-6 * np.abs(expected)).all(axis=-1)


@dataclass
class _Forecast:
    """What an action can lead to. Arrivals that look and pay alike are one outcome, and have one entry here."""

    beliefs: list[Belief]
    shown: Array
    paid: Array
    may_end: Array
    may_go_on: Array  # Both hold in a state that can never be left, where only some environments stop.
    probabilities: Array | None
    passed: list[int]  # The opponent's states on the way.
    may_truncate: bool
    matches: dict[tuple[bytes, bool | None, float], int] = field(default_factory=dict)
    counts: dict[str, Counts] = field(default_factory=dict)


class TrajectoryCheck:
    """Follows any number of episodes. The caller keeps each one's belief, and None stands for having lost track.

    Args:
        seat: The side whose moves are steps, or None for both.
        view: Turns a batch of the game's observations into those that are shown.
        hides_start: The game's first move only draws where play starts, and is part of the environment's reset.
        sees_ends: Every episode's last observation will be known.
        sees_rewards: Steps come with the seat's rewards, which must be the game's.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        seat: Side | None,
        view: Callable[[Array], Any] | None = None,
        *,
        hides_start: bool = False,
        sees_ends: bool = True,
        sees_rewards: bool = False,
    ) -> None:
        self._dynamics, self._view, self._hides_start, self._sees_ends = dynamics, view, hides_start, sees_ends
        self._opponent_turn = None if seat is None else TURNS[other(seat)]
        self._prize = dynamics.prize(seat or "max") if sees_rewards and dynamics.reward_config else 0.0
        self._most_states = _MOST_SIMULATED if dynamics.own_observations else _MOST_STATES
        self._forecasts: dict[tuple[Belief, int | None], _Forecast | None] = {}
        self._numbers, self._frequencies = 0, FrequencyTest()
        self.work = 0  # States that forecasts have gone through.

    @property
    def _sign(self) -> float:
        """With which steps have the game's rewards, or 0 if those are not compared. Of noise the game has the mean."""
        simulation = self._dynamics.space.model.simulation
        return 0.0 if simulation and simulation.simulator.has_noisy_rewards else self._prize

    def start(self, shown: Array) -> Belief | None:
        """The belief after a reset."""
        initial = Belief((0,), (1.0,), is_owed=True)
        forecast = self._forecast(initial, 0 if self._hides_start else None)
        if forecast is None:
            return None
        if (outcome := self._match(forecast, shown, None)) is None:
            if self._is_waiting(forecast, shown):
                return None
            raise Mismatch(f"no episode of the game starts with the observation {_text(shown)}; {_CAUSES}")
        if forecast.probabilities is not None and not self._is_plausible(forecast, "start", outcome):
            raise Mismatch("episodes do not start with the game's probabilities")
        return forecast.beliefs[outcome]._replace(is_owed=bool(self._sign and forecast.passed))

    def masked(self, belief: Belief, mask: Array) -> Belief:
        """The belief once the mask of legal actions is seen."""
        given = np.asarray(mask, np.bool_).tobytes()
        kept = [n for n, state in enumerate(belief.states) if self._dynamics.legal(state)[0].tobytes() == given]
        if not kept:
            raise wrong_mask(mask, self._dynamics.legal(belief.states[0])[0])
        return belief.narrowed(kept)

    def step(self, belief: Belief, step: ObservedStep) -> Belief | None:
        """The belief after a step, or None if the episode is over."""
        forecast = self._forecast(belief, step.action)
        if forecast is None:
            return None
        if (outcome := self._match(forecast, step.shown, step.terminated, step.reward if self._sign else 0.0)) is None:
            if step.truncated and self._is_waiting(forecast, step.shown):
                return None
            if self._sign and (alike := self._match(forecast, step.shown, step.terminated, _ANY_REWARD)) is not None:
                raise Mismatch(
                    f"{self._name(belief, step.action)} gave the reward {step.reward:g} where the game gives "
                    f"{forecast.paid[alike]:g}; a wrapper changes the rewards, or the game is another"
                )
            to = "" if step.shown is None else f" to the observation {_text(step.shown)}"
            ending = "end the episode" if step.terminated else "go on"
            raise Mismatch(f"{self._name(belief, step.action)} cannot lead{to} and {ending} in the game; {_CAUSES}")
        if not self._weigh(forecast, outcome, step):
            raise Mismatch(
                f"steps such as {self._name(belief, step.action)} do not have the game's probabilities; "
                "a wrapper changes them, or the game is another"
            )
        if step.terminated or step.truncated:
            return None
        belief = forecast.beliefs[outcome]
        if not forecast.may_truncate:
            return belief
        # An episode may outlast a horizon that was asked for. The rest of it is no part of the game.
        kept = [n for n, state in enumerate(belief.states) if not self._dynamics.ending(state)[1]]
        return belief.narrowed(kept) if kept else None

    def _name(self, belief: Belief, action: int) -> str:
        states = listing((self._dynamics.game.state(state) for state in belief.states), most=3)
        return f"the action {self._dynamics.action_names()[action]} in {states}"

    def _shown(self, states: list[int]) -> Array:
        observations = self._dynamics.observe(np.array(states, np.int32))
        return rows(observations if self._view is None else self._view(observations))

    def _match(self, forecast: _Forecast, shown: Array | None, terminated: bool | None, paid: float = 0) -> int | None:
        """The outcome that looks most like what was shown, if any looks like it."""
        key = b"" if shown is None else shown.tobytes(), terminated, paid
        if (outcome := forecast.matches.get(key)) is not None:
            return outcome
        fits = (forecast.may_end & (terminated is not False)) | (forecast.may_go_on & (terminated is not True))
        misses = np.zeros(len(fits))
        if paid != _ANY_REWARD:
            expected = np.where(forecast.paid == _ANY_REWARD, paid, forecast.paid)
            misses = np.abs(expected - paid)
            fits &= misses <= 1e-12 + 1e-6 * np.abs(expected)
        candidates = np.flatnonzero(fits if shown is None else fits & are_alike(shown, forecast.shown))
        if not len(candidates):
            return None
        distances = 0 * candidates if shown is None else np.abs(forecast.shown[candidates] - shown).sum(axis=1)
        nearest = np.lexsort((misses[candidates], distances))[0]
        if len(forecast.matches) < len(forecast.beliefs) + _MOST_REMEMBERED:
            forecast.matches[key] = int(candidates[nearest])
        return int(candidates[nearest])

    def _is_waiting(self, forecast: _Forecast, shown: Array | None) -> bool:
        """Whether the environment may have given up on an opponent who keeps the turn."""
        return bool(forecast.passed) and (shown is None or bool(are_alike(shown, self._shown(forecast.passed)).any()))

    def _weigh(self, forecast: _Forecast, outcome: int, step: ObservedStep) -> bool:
        """What is counted must not depend on the outcome. So without last observations, endings are counted apart."""
        if forecast.probabilities is None or len(forecast.beliefs) == 1:
            return True
        if self._sees_ends:
            return self._is_plausible(forecast, "step", outcome)
        if forecast.may_truncate or (forecast.may_end & forecast.may_go_on).any():
            return True
        if not self._is_plausible(forecast, "ending", int(step.terminated)):
            return False
        return step.terminated or step.truncated or self._is_plausible(forecast, "going on", outcome)

    def _is_plausible(self, forecast: _Forecast, question: str, outcome: int) -> bool:
        if (counts := forecast.counts.get(question)) is None:
            probabilities: Any = forecast.probabilities
            if question == "ending":
                probabilities = np.bincount(forecast.may_end, probabilities, 2)
            elif question == "going on":
                probabilities = probabilities * forecast.may_go_on
            counts = forecast.counts[question] = self._frequencies.counts(probabilities.tolist())
        return self._frequencies.is_plausible(counts, outcome)

    def _forecast(self, belief: Belief, action: int | None) -> _Forecast | None:
        key = belief, action
        if key not in self._forecasts:
            if self._numbers > _MOST_NUMBERS:
                self._forecasts, self._numbers = {}, 0
            self._forecasts[key] = self._work_out(belief, action)
        return self._forecasts[key]

    def _work_out(self, belief: Belief, action: int | None) -> _Forecast | None:
        reached = self._after(belief, action)
        if (passed := self._pass_opponent(reached)) is None or not reached:
            return None
        has_opponent = bool(passed) or side_of(self._dynamics.game) is not None
        is_exact, states = belief.weights is not None and not has_opponent, [arrival.state for arrival in reached]
        shown = self._shown(states)
        may_end, is_cut = np.array([*map(self._dynamics.ending, states)]).T
        may_go_on = is_decision(self._dynamics.space.graph.kind[states]) | (is_cut & ~may_end)
        looks = [(row.tobytes(), may_end[position], may_go_on[position]) for position, row in enumerate(shown)]
        paid = self._expected(list(reached), looks)
        keys = ((look, rounded(own) if self._sign else 0.0) for look, own in zip(looks, paid.tolist(), strict=True))
        firsts, beliefs, chances = Forecast.of(zip(keys, states, reached.values(), strict=True), is_exact)
        beliefs, probabilities = [*map(_in_order, beliefs)], np.array(chances) if is_exact else None
        self._numbers += 2 * shown.size + 32 * len(states) + len(passed)
        may_end, may_go_on = may_end[firsts], may_go_on[firsts]
        return _Forecast(beliefs, shown[firsts], paid[firsts], may_end, may_go_on, probabilities, passed, is_cut.any())

    def _expected(self, arrivals: list[_Arrival], looks: Sequence[Hashable]) -> Array:
        """What each pays. That is open in a dead end that is worth infinity, and for all that look like an open one."""
        reward_config, turn = self._dynamics.reward_config, self._dynamics.turn
        dead_end = Turn.OVER.value if reward_config and reward_config.must_arrive else None
        pairs = list(zip(arrivals, looks, strict=True))
        open_looks = {look for (state, paid), look in pairs if paid == _ANY_REWARD or turn[state] == dead_end}
        return np.array([_ANY_REWARD if look in open_looks else arrival.paid for arrival, look in pairs])

    def _after(self, belief: Belief, action: int | None) -> dict[_Arrival, float]:
        """As in the environments, an illegal action is the first legal one, and a settled game stays as it is."""
        dynamics, owed = self._dynamics, _ANY_REWARD if belief.is_owed else 0.0
        reached: dict[_Arrival, float] = defaultdict(float)
        for state, weight in zip(belief.states, belief.weights or [1.0] * len(belief.states), strict=True):
            if dynamics.arrive(state) > Turn.MIN.value or action is None:
                reached[_Arrival(state, owed)] += weight
                continue
            choice = dynamics.first_choice[state] + offset_of(action, dynamics.legal(state)[1])
            for successor, probability, reward in dynamics.branches(choice):
                reached[_Arrival(successor, owed + self._sign * reward)] += weight * probability
        return reached

    def _pass_opponent(self, reached: dict[_Arrival, float]) -> list[int] | None:
        """Replace the opponent's states by all that they can lead to, and return them. None if they are too many."""
        dynamics, passed, waiting = self._dynamics, set[_Arrival](), list(reached)
        while waiting:
            self.work += 1
            if len(reached) + len(passed) > self._most_states:
                return None
            state, paid = arrival = waiting.pop()
            if dynamics.arrive(state) == self._opponent_turn:
                passed.add(arrival)
                del reached[arrival]
                for choice in range(dynamics.first_choice[state], dynamics.end_choice[state]):
                    onward = (_Arrival(to, self._add(paid, reward, to)) for to, _, reward in dynamics.branches(choice))
                    new = {to for to in onward if to not in reached and to not in passed}
                    reached |= dict.fromkeys(new, 1.0)
                    waiting += new
        return list({arrival.state for arrival in passed})

    def _add(self, paid: float, reward: float, successor: int) -> float:
        """With a move of the opponent. The sum is left open where it may grow without end, or may be discounted."""
        if not self._sign * reward:
            return paid
        is_discounted = self._dynamics.reward_config and self._dynamics.reward_config.discount < 1
        goes_on = self._dynamics.arrive(successor) == self._opponent_turn
        return _ANY_REWARD if is_discounted or goes_on else paid + self._sign * reward


def wrong_mask(given: Array, legal: Array) -> Mismatch:
    theirs, ours = (np.flatnonzero(mask).tolist() for mask in (given, legal))
    return Mismatch(f"the network's mask allows the actions {theirs} where the game allows {ours}")


def _in_order(belief: Belief) -> Belief:
    """So that equal beliefs share a forecast."""
    order = sorted(range(len(belief.states)), key=belief.states.__getitem__)
    return Belief(tuple(belief.states[n] for n in order), belief.weights and tuple(belief.weights[n] for n in order))


def _text(shown: Array) -> str:
    return f"[{listing((f'{number:g}' for number in shown), most=8)}]"
