"""The cross-check: the user's own code must do what the game that was derived from it says.

It has two parts. *Retracing* leads the code from `reset` to each derived transition, with real numbers for draws that
give it. That finds rare faults, wherever they lie. *Sampling* plays policies with real generators and tests every step
and the frequencies. That finds wrong probabilities, and follows the policies that a result is about.
"""

import collections
import contextlib
import itertools
import math
import random
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from time import thread_time
from typing import Any, NamedTuple, NoReturn

from ssg_env.errors import InputError
from ssg_env.simulators.cross_check.derived import START, Checked, Moves, Transition
from ssg_env.simulators.cross_check.late_ways import Way, late_ways
from ssg_env.simulators.cross_check.matching import Belief, Counts, Forecast, FrequencyTest
from ssg_env.simulators.cross_check.playback import Playback
from ssg_env.simulators.cross_check.real_games import Look, RealGame
from ssg_env.simulators.errors import Refusal, explain_failure, is_refusal
from ssg_env.simulators.rng.global_rng import entropy_allowed
from ssg_env.simulators.rng.stand_ins import EnumeratedSource, RealSource, Source
from ssg_env.simulators.values import brief

Chooser = Callable[[Any, int], int | None]  # The action in a state at a time, or None for a random one.
Stop = Callable[[], object]

_RESET_STEPS, _MISSED_STEPS = 2, 40  # What a reset costs of the budget, and draws that lead elsewhere.
_LONG_WALK = 300  # Steps, without a time limit.
_LONGEST_EPISODE = 20_000
_FIRST_LATE_WAYS = 3  # Are taken before the shortest ways, which may use up the budget.
_MOST_BELIEVED = 2_000
_MOST_FORECAST = 500_000  # Arrivals in the forecasts that are kept.


class _Expected(NamedTuple):
    """What an action can show, from a belief."""

    beliefs: list[Belief]
    outcomes: dict[Any, list[tuple[int, float | None]]]  # By look: outcomes, each with its reward unless that is noisy.
    noisy: dict[int, list[Transition]]
    counts: Counts | None


class CrossCheck:
    """Keeps what it has tested, so that a further result costs only its own episodes.

    Attributes:
        expanded: The states that a result may rest on, with their transitions if those have been kept.
        transitions: How many have been kept.
        steps: How many have been sampled.
    """

    def __init__(self, game: Checked) -> None:
        self._game = game
        self.expanded: dict[Any, Moves | None] = {}
        self.transitions = self.steps = self._retraced = self._episodes = self._late_walks = 0
        self._untested: dict[Any, list[tuple[int, Transition]]] = {}
        self._by_observation: dict[tuple[Any, int, int], dict[Any, list[Transition]]] = {}
        self._is_new = False  # The transition that is being taken was untested.
        self._looks: dict[Any, Look] = {}
        self._random, self._frequencies = random.Random(0), FrequencyTest()
        self._playback = Playback(self._random)
        self._forecasts: dict[tuple[Belief, int, bool, int], _Expected] = {}
        self._forecast_size, self._walked_for = 0, 0
        self._real: dict[bool, tuple[RealGame, Source]] = {}
        self._actions: list[int] = []
        self._failure: InputError | None = None
        self.is_random = False

    def keep(self, state: Any, moves: Moves) -> Moves:
        if self.expanded.get(state) is None:
            self.expanded[state] = moves
            pairs = [(action, transition) for action, own in moves.items() for transition in own]
            if self._game.traces_are_exact:
                pairs += [(action, own._replace(trace=other)) for action, own in pairs for other in own.other_traces]
            self._untested[state] = pairs
            self.transitions += len(pairs)
            self.is_random |= len(pairs) > len(moves) or any(transition.spread for _, transition in pairs)
            if self._game.is_timed and state is not START:
                later = (own for _, phase in self._game.timetable(state) for own in phase.values())
                self.is_random |= any(len(own) > 1 or own[0].spread for own in later)
        return moves

    def moves(self, state: Any) -> Moves:
        return self.expanded.get(state) or self.keep(state, self._game.moves(state))

    def _moves_at(self, state: Any, time: int) -> Moves:
        moves = self.moves(state)
        return self._game.moves_at(state, time) if time > 0 and self._game.is_timed else moves

    def _moment(self) -> int:
        """The time of the last step, as far as that matters."""
        return len(self._actions) - 1 if self._game.is_timed else 0

    def summary(self) -> str:
        whole = self._retraced == self.transitions and all(self.expanded.values())
        share = f"all {self.transitions:,}" if whole else f"{self._retraced:,}"
        limit = "" if whole else f" of {'' if all(self.expanded.values()) else 'more than '}{self.transitions:,}"
        late = f" (each at one time, with {self._late_walks:,} episodes aimed at late times)" * self._game.is_timed
        return (
            f"The cross-check retraced {share}{limit} transitions in the real code{late}"
            f"{'' if whole else ', as far as its budget and its draws allowed'}, and sampled {self.steps:,} steps in "
            f"{self._episodes:,} episodes."
        )

    def _look(self, state: Any) -> Look:
        return self._looks.get(state) or self._looks.setdefault(state, self._game.look(state))

    def _is_open(self, state: Any) -> bool:
        return state in self.expanded and self._look(state).player is not None

    @contextlib.contextmanager
    def _running(self, is_retracing: bool) -> Iterator[RealGame]:
        if self._failure:
            raise self._failure
        if is_retracing not in self._real:
            source = EnumeratedSource(self._playback) if is_retracing else RealSource(1)
            self._real[is_retracing] = self._game.real_game(source, self._playback if is_retracing else None), source
        real, self._source = self._real[is_retracing]
        with self._game.running(self._source), warnings.catch_warnings(), entropy_allowed():
            warnings.simplefilter("ignore")
            yield real

    def _step(self, real: RealGame, state: Any, action: int) -> tuple[Look, float]:
        try:
            if state is not START:
                self._actions.append(action)
                return real.step(action)
            self._actions = []
            self._source.seeds_are_temporary = self._game.has_seed
            look = real.reset()
            if self._game.has_seed:
                self._source.forget_seeds()
            return look, 0.0
        except (Exception, Refusal, SystemExit) as error:
            lead = "" if is_refusal(error) else ", where the derived game goes on"
            explain_failure(error, f"in a real episode of {self._game.name}, {self._after()}{lead}")

    def _after(self) -> str:
        runs: list[list[Any]] = []
        for name in (self._game.action_names[index] for index in self._actions):
            runs[-1:] = [[name, runs[-1][1] + 1]] if runs and runs[-1][0] == name else [*runs[-1:], [name, 1]]
        names = [name if count == 1 else f"{name} ({count} times)" for name, count in runs]
        names = names if len(names) <= 60 else [*names[:30], "...", *names[-30:]]
        return f"after reset and the actions [{', '.join(names)}]" if names else "in its reset"

    def _contradiction(self, difference: str, causes: str | None = None) -> NoReturn:
        self._failure = InputError(
            f"{self._game.name} differs from the game that was derived from it, so no verdict is given. In a real "
            f"episode, {self._after()}, {difference}. {causes or self._game.causes}"
        )
        raise self._failure

    def _impossible(self, real: RealGame, look: Look, reward: float, options: Sequence[Transition]) -> NoReturn:
        is_last = len(self._actions) == self._game.horizon
        alike = [option for option in options if self._look(option.state).observation == look.observation]
        going = [option for option in alike if self._look(option.state).player == look.player]
        if is_last and look.player:
            difference = f"it went on, though the time limit of {self._game.horizon} steps was taken to end it"
        elif not alike:
            difference = f"it showed {brief(real.shown)}, which is impossible there in the game"
        elif not going and not is_last:
            happened = "it ended" if look.player is None else f"{look.player} was to move"
            difference = f"{happened} at {brief(real.shown)}, which is impossible there in the game"
        elif paying := [option for option in going or alike if is_last or self._look(option.state) == look]:
            rewards = " or ".join(sorted({f"{float(option.reward):.10g}" for option in paying}))
            difference = f"its reward was {reward:.10g}, where the game has {rewards}"
        else:
            difference = f"its action mask or its truncation at {brief(real.shown)} was not the game's"
        self._contradiction(difference)

    def _fits(self, transition: Transition, look: Look, reward: float, is_exact: bool) -> bool:
        own, expected = self._look(transition.state), float(transition.reward)
        is_last = len(self._actions) == self._game.horizon
        if not (look.player is None and own.observation == look.observation if is_last else own == look):
            return False
        return abs(reward - expected) <= _tolerance(expected) + transition.spread * (1e-6 if is_exact else 1)

    # Retracing.

    def retrace(
        self, steps: int, most_derived: int, horizon: int | None, stop: Stop, seconds: float = math.inf
    ) -> None:
        """Take the transitions that are still untested, within so many steps and seconds of processor time.

        So many more may be derived for it. That and the long walks stop once half of the time is over.
        """
        if self._walked_for == len(self.expanded) and self._walked_for:
            return
        is_halfway, stop = _or_after(stop, seconds / 2), _or_after(stop, seconds)
        ways = self._shortest_ways(self.transitions + most_derived, horizon, is_halfway)
        targets = [state for state in ways if self._untested.get(state)]
        self._random.shuffle(targets)
        with self._running(True) as real:
            self._left, self._spare = steps, min(self.transitions // 4 + 1_500, steps // 4)
            favourites = 0 if self._game.is_timed else min(len(self._game.action_names), 6)  # Late ways are long too.
            for favourite in [None, *range(favourites)]:
                if self._left > steps - self._spare and not (stop if favourite is None else is_halfway)():
                    self._walk(real, [], min(horizon or _LONG_WALK, _LONGEST_EPISODE), True, favourite)
            late = self._late_ways(horizon)
            self._walk_late(real, itertools.islice(late, _FIRST_LATE_WAYS), horizon, steps // 4, lambda: False)
            for target in targets:
                way: Way = []
                while self._untested[target] and self._left > 0 and not stop():
                    if not way:
                        way = _way_to(target, ways)
                    if not self._walk(real, way, horizon, False, None):
                        break
            self._walk_late(real, late, horizon, min(self._left, steps // 4), stop)
        self._walked_for = len(self.expanded)

    def _late_ways(self, horizon: int | None) -> Iterator[Way]:
        if not self._game.is_timed or not horizon:
            return iter(())
        return late_ways(self._game, dict.fromkeys(self.expanded), min(horizon, _LONGEST_EPISODE), self._random)

    def _walk_late(self, real: RealGame, ways: Iterator[Way], horizon: int | None, steps: int, stop: Stop) -> None:
        end = self._left - steps
        while self._left > end and not stop() and (way := next(ways, None)) is not None:
            self._walk(real, way, horizon, False, None)
            self._late_walks += 1
            self._left -= 1 + len(self.expanded) // 16  # For finding the way.

    def _shortest_ways(self, most: int, horizon: int | None, stop: Stop) -> dict[Any, Any]:
        """For each expanded state that an episode can move in: the last step of a shortest way to it."""
        ways: dict[Any, Any] = {START: None}
        queue = collections.deque([(START, -1)])
        while queue:
            state, time = queue.popleft()
            if self.expanded.get(state) is None and state is not START and (self.transitions > most or stop()):
                continue
            for action, own in self._moves_at(state, time).items():
                for transition in own:
                    if transition.state not in ways and transition.state in self.expanded and time + 1 != horizon:
                        ways[transition.state] = state, action, transition
                        queue.append((transition.state, time + 1))
        return ways

    def _walk(self, real: RealGame, way: Way, most: int | None, is_long: bool, favourite: int | None) -> bool:
        """One episode along a way, and on through untested transitions. Tells whether it came to the way's end.

        A long one goes on through tested ones too, to meet the time limit and whatever counts steps unseen.
        """
        state, believed, ahead = START, {START}, collections.deque(way)
        while state is START or (len(self._actions) != most and self._is_open(state)):
            step = ahead.popleft()[1:] if ahead else self._next_step(state, is_long, favourite)
            if step is None and self._spare > 0 and len(self._actions) < len(way) + _LONG_WALK:
                step, self._spare = self._next_step(state, True, None), self._spare - 1  # A loss may show only later.
            if step and self._game.is_timed:
                step = self._as_now(state, *step)
            if step is None or not all(other is START or other in self.expanded for other in believed):
                self._is_new = False
                return not ahead and step is None
            action, transition = step
            is_exact = self._game.traces_are_exact and transition.trace is not None and len(believed) == 1
            self._playback.load(transition.trace)
            look, reward = self._step(real, state, action)
            self._left -= 1
            if is_exact and self._game.may_reorder():
                is_exact = self._playback.was_faithful() and self._fits(transition, look, reward, True)
            before, options = believed, [transition] if is_exact else self._looking_like(look, believed, action)
            is_mean = is_exact or (options == [transition] and self._playback.was_faithful() and bool(transition.trace))
            if not (believed := {option.state for option in options if self._fits(option, look, reward, is_mean)}):
                options = options if is_exact else self._options(before, action)
                self._impossible(real, look, reward, options)
            self._retraced += self._is_new and transition.state in believed
            self._is_new = False
            if is_exact and not self._playback.was_faithful():
                self._contradiction("it made other draws than the game has", None if self._actions else _FIRST_RESET)
            if (state := transition.state) not in believed or len(believed) > _MOST_BELIEVED:
                self._left -= _MISSED_STEPS
                return not ahead
        return True

    def _looking_like(self, look: Look, states: set[Any], action: int) -> list[Transition]:
        known, time = self._by_observation, self._moment()
        for state in (state for state in states if (state, action, time) not in known):
            own = known.setdefault((state, action, time), collections.defaultdict(list))
            for transition in self._options([state], action):
                own[self._look(transition.state).observation].append(transition)
        return [option for state in states for option in known[state, action, time].get(look.observation, ())]

    def _options(self, states: Iterable[Any], action: int) -> list[Transition]:
        """The transitions that the last step may have taken."""
        return [option for state in states for option in self._moves_at(state, self._moment()).get(action, ())]

    def _as_now(self, state: Any, action: int, transition: Transition) -> tuple[int, Transition] | None:
        """A step with the reward that it has at this time, if it is possible now."""
        for option in self._moves_at(state, 0 if state is START else len(self._actions)).get(action, ()):
            if option.state is transition.state and transition.trace in (option.trace, *option.other_traces):
                return action, option._replace(trace=transition.trace)
        return None

    def _next_step(self, state: Any, is_long: bool, favourite: int | None) -> tuple[int, Transition] | None:
        untested = self._untested.get(state)
        if untested and not is_long:
            # One that leads on comes first, so that one episode takes many.
            at = next(
                (at for at in range(-1, -min(len(untested), 16) - 1, -1) if self._untested.get(untested[at][1].state)),
                -1,
            )
            self._is_new = True
            return untested.pop(at)
        if not is_long and not self.expanded.get(state):
            return None
        moves = self._moves_at(state, 0 if state is START else len(self._actions))
        steps = [(action, transition) for action, own in moves.items() for transition in own]
        if is_long:
            onward = (
                [step for step in steps if self._is_open(step[1].state)]
                or [step for step in steps if step[1].reward]
                or steps
            )
            step = self._random.choice([step for step in onward if step[0] == favourite] or onward)
            at = next((at for at, (_, transition) in enumerate(untested or ()) if transition is step[1]), -1)
            self._is_new = at >= 0
            return untested.pop(at) if untested and self._is_new else step
        return next((step for step in steps if self._untested.get(step[1].state)), None) if self._left > 0 else None

    # Sampling.

    def sample(
        self, choose: Chooser | None, steps: int, horizon: int | None, stop: Stop, explores: bool = False
    ) -> None:
        """Play episodes for so many steps, and finish the last. They stay in expanded states, unless it `explores`."""
        if not steps:
            return
        longest = min(max(1_000, 2 * len(self.expanded)), _LONGEST_EPISODE) if horizon is None else horizon
        longest = min(longest, steps if explores else _LONGEST_EPISODE)
        with self._running(False) as real:
            end, size = self.steps + steps, self._forecast_size + 50 * steps
            while self.steps < end and self._forecast_size < size and not stop():
                self._episodes += 1
                belief = self._observe(real, Belief((START,), (1.0,)), 0)
                while len(self._actions) < longest and len(belief.states) <= _MOST_BELIEVED:
                    if not all(
                        self._is_open(state) or (explores and self._look(state).player) for state in belief.states
                    ):
                        break
                    if explores and any(stop() or not self._moves_at(own, len(self._actions)) for own in belief.states):
                        break
                    if (action := self._action(belief, choose)) is None or (not len(self._actions) % 64 and stop()):
                        break
                    belief = self._observe(real, belief, action)
                end -= _RESET_STEPS
                self.steps += len(self._actions)

    def _action(self, belief: Belief, choose: Chooser | None) -> int | None:
        """It depends on what has been shown alone, and is legal in all the states that the episode may be in."""
        states = belief.states
        state = states[0] if len(states) == 1 else self._random.choices(states, belief.weights)[0]
        action = choose(state, len(self._actions)) if choose else None
        if action is not None and len(states) == 1 and not self._game.is_timed:
            return action
        options = [self._moves_at(other, len(self._actions)) for other in (state, *states)]
        if action is not None and all(action in moves for moves in options):
            return action
        legal = [index for index in options[0] if all(index in moves for moves in options)]
        return self._random.choice(legal) if legal else None

    def _observe(self, real: RealGame, belief: Belief, action: int) -> Belief:
        look, reward = self._step(real, belief.states[0], action)
        is_last = len(self._actions) == self._game.horizon
        expected = self._forecasts.get((belief, action, is_last, self._moment())) or self._forecast(
            belief, action, is_last
        )
        found = None
        rounded = _rounded(reward)
        for outcome, own in expected.outcomes.get(_at_limit(look) if is_last else look, ()):
            if own is None or own == rounded or (found is None and abs(reward - own) <= _tolerance(own)):
                found = outcome
        noisy = expected.noisy.get(found, ())  # type: ignore[arg-type]
        if found is None or (noisy and not any(self._fits(option, look, reward, False) for option in noisy)):
            self._impossible(real, look, reward, self._options(belief.states, action))
        if expected.counts and not self._frequencies.is_plausible(expected.counts, found):
            self._contradiction(
                f"it came to {brief(real.shown)}. Over {self.steps + len(self._actions):,} steps, such outcomes have "
                "not had the game's probabilities"
            )
        if len(noisy) == 1 and not self._frequencies.is_plausible_noise(
            (reward - float(noisy[0].reward)) / noisy[0].spread
        ):
            self._contradiction(f"its reward was {reward:.6g}. Over many steps, rewards have not had the game's means")
        return expected.beliefs[found]

    def _forecast(self, belief: Belief, action: int, is_last: bool) -> _Expected:
        weights = belief.weights or (1.0,) * len(belief.states)
        arrivals = [
            (transition, weight * float(transition.chance))
            for state, weight in zip(belief.states, weights, strict=True)
            for transition in self._options([state], action)
        ]
        looks = [self._look(transition.state) for transition, _ in arrivals]
        looks = [Look(None, look.observation) for look in looks] if is_last else looks
        with_noise = {look for look, (transition, _) in zip(looks, arrivals, strict=True) if transition.spread}
        keys = [
            (look, None if look in with_noise else _rounded(float(transition.reward)))
            for look, (transition, _) in zip(looks, arrivals, strict=True)
        ]
        forecast = Forecast.of(((key, t.state, weight) for key, (t, weight) in zip(keys, arrivals, strict=True)), True)
        outcomes, noisy = collections.defaultdict(list), {}
        for outcome, first in enumerate(forecast.firsts):
            look, reward = keys[first]
            outcomes[look].append((outcome, reward))
            if reward is None:
                noisy[outcome] = [t for key, (t, _) in zip(keys, arrivals, strict=True) if key[0] == look]
        counts = self._frequencies.counts(forecast.probabilities) if len(forecast.firsts) > 1 else None
        if self._forecast_size // _MOST_FORECAST < (self._forecast_size + len(arrivals)) // _MOST_FORECAST:
            self._forecasts.clear()
        self._forecast_size += len(arrivals)
        return self._forecasts.setdefault(
            (belief, action, is_last, self._moment()), _Expected(forecast.beliefs, outcomes, noisy, counts)
        )


_FIRST_RESET = (
    "Its resets are not all alike, as when only the first draws a layout. If that is meant, reset it once before you "
    "pass it"
)


def _or_after(stop: Stop, seconds: float) -> Stop:
    until = thread_time() + seconds
    return lambda: stop() or thread_time() > until


def _at_limit(look: Look) -> Look:
    return look if look.player else Look(None, look.observation)


def _rounded(reward: float) -> float:
    return reward if reward.is_integer() else float(f"{reward:.9g}")


def _tolerance(reward: float) -> float:
    return 1e-12 + 1e-7 * abs(reward)


def _way_to(state: Any, ways: dict[Any, Any]) -> Way:
    way = []
    while (step := ways[state]) is not None:
        way.append(step)
        state = step[0]
    return way[::-1]
