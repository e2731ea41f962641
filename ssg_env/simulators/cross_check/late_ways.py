"""Ways through a game whose steps read the time, to the transitions that the shortest ways take only early."""

import collections
import itertools
import random
from collections.abc import Collection, Hashable, Iterator
from typing import Any

from ssg_env.simulators.cross_check.derived import START, Checked, Transition

Way = list[tuple[Any, int, Transition]]  # A state, an action and where it leads, for each step from `START`.
_Target = tuple[Any, int, Transition, int]  # The same, and a time.


def late_ways(game: Checked, states: Collection[Any], horizon: int, generator: random.Random) -> Iterator[Way]:
    """Each dawdles among the `states` and then takes one transition at a chosen time, as nearly as it can.

    The times are those at which a transition first and last holds, and a random one if its reward varies. Kinds of
    transition take turns, so that a rare kind comes early.
    """
    kinds: dict[Hashable, list[_Target]] = collections.defaultdict(list)
    sources: dict[Any, dict[Any, None]] = collections.defaultdict(dict)
    for state in (state for state in states if state is not START):
        timetable = game.timetable(state)
        ends = [*(start for start, _ in timetable[1:]), horizon]
        for (start, moves), end in zip(timetable, ends, strict=True):
            for action, transition in ((action, t) for action, own in moves.items() for t in own):
                sources[transition.state][state] = None
                if start < horizon:
                    last, varies = min(end, horizon) - 1, callable(transition.reward)
                    times = {last, start or last, generator.randint(start, last) if varies else last}
                    for time in times:
                        kind = not varies, time == last, end, transition.state in states, varies or transition.reward
                        kinds[kind].append((state, action, transition, time))
    groups = [generator.sample(kinds[kind], len(kinds[kind])) for kind in sorted(kinds, key=lambda kind: kind[:2])]  # type: ignore[index]
    for target in filter(None, itertools.chain.from_iterable(itertools.zip_longest(*groups))):
        yield _way(game, target, _distances(target[0], sources), generator)


def _distances(target: Any, sources: dict[Any, dict[Any, None]]) -> dict[Any, int]:
    """By state and parity, the fewest steps to the target. On a grid, a detour takes an even number."""
    distances, waiting = {(target, 0): 0}, [(target, 0)]
    for state, parity in waiting:
        for source in sources.get(state, ()):
            if (key := (source, 1 - parity)) not in distances:
                distances[key] = distances[state, parity] + 1
                waiting.append(key)
    return distances


def _way(game: Checked, target: _Target, distances: dict[Any, int], generator: random.Random) -> Way:
    goal, action, transition, time = target
    way, state = Way(), START
    for now in range(-1, time):
        moves = game.moves(START) if state is START else game.moves_at(state, now)
        left = time - now - 1
        options = [(index, t) for index, own in moves.items() for t in own]
        for parity in (left % 2, 1 - left % 2):
            if steps := [step for step in options if distances.get((step[1].state, parity), time + 1) <= left]:
                break
        else:
            break
        way.append((state, *generator.choice(steps)))
        state = way[-1][2].state
    if state is goal:
        arrivals = game.moves_at(goal, len(way) - 1).get(action, ())
        way += [(goal, action, t) for t in arrivals if t.state is transition.state][:1]
    return way
