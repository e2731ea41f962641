"""From an environment to its simulator, in as many attempts as that takes.

An attempt can show that the environment has more actions, or that some attributes only keep books. If the last one is
refused, further attempts look past each obstacle, so that one message can list them all.
"""

import collections
import contextlib
import dataclasses
import functools
import itertools
import linecache
import numbers
import random
import re
import time
import types
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters import plain_actions, spaces
from ssg_env.simulators.adapters.blackjack import BlackjackSimulator, is_blackjack
from ssg_env.simulators.adapters.env import EnvSimulator, EnvState
from ssg_env.simulators.adapters.gymnasium import BOOKKEEPING, ENTRIES, MoreActions, is_plain
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.adapters.step_counter import with_clock
from ssg_env.simulators.analysis.bookkeeping import only_books
from ssg_env.simulators.analysis.global_state import GlobalState
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.checks.state_growth import is_slow, why_continuous
from ssg_env.simulators.cross_check.derived import START
from ssg_env.simulators.errors import Line, Obstacle, at, first_line_of
from ssg_env.simulators.rng.draws import DIFFERENT
from ssg_env.simulators.snapshot.attribute_guards import Opaque
from ssg_env.simulators.snapshot.change_tracking import namespace
from ssg_env.simulators.snapshot.serialization import describe

_BOOKS = (numbers.Number, str, list, tuple, dict, set, collections.deque, np.ndarray)
_PROBE, _PROBE_RUNS = 3_000, 30_000  # States that are explored to try a guess, and runs of the step.
_TOO_LARGE = 200_000
_LIMIT = "_elapsed_steps"  # The counter of a `TimeLimit`.
_SURVEY_STATES, _SURVEY_SECONDS, _MOST_OBSTACLES = 400, 3.0, 12


def derive(env: Any, options: EnvOptions) -> EnvSimulator:
    """Any refusal, now or while the game is explored, lists the further obstacles that can be seen."""
    if is_blackjack(env) and options.state is None and options.seed is None:
        return BlackjackSimulator(env, **vars(options))
    _check_step(env)
    simulator = with_clock(_with_actions(env, options))
    simulator.explain = lambda error: _with_further_obstacles(simulator.env_copy(), simulator.options, error)
    return simulator


def _check_step(env: Any) -> None:
    step = getattr(getattr(env, "step", None), "__func__", None)
    if isinstance(step, types.FunctionType) and step.__code__.co_argcount - len(step.__defaults__ or ()) > 2:
        names = ", ".join(step.__code__.co_varnames[1 : step.__code__.co_argcount])
        message = (
            f"step takes ({names}), and must take only an action. Keep the state in the environment, or write the game "
            "as ssg_env.Rules, whose step is given the state"
        )
        raise InputError(at(first_line_of(step), message))


def _with_actions(env: Any, options: EnvOptions) -> EnvSimulator:
    """Under the first reading of its actions that the environment understands."""
    readings = plain_actions.readings(env) if options.actions is None and not options.is_in_rounds else []
    attempts = [
        dataclasses.replace(options, actions=actions, notes=(note,) if note else ()) for actions, note in readings
    ]
    idle, failures = [], []
    for attempt in attempts or [options]:
        try:
            simulator = _without_logs(env, attempt)
            if len(attempts) < 2 or _actions_differ(simulator):
                return simulator
            idle.append(simulator)
        except InputError as error:
            failures.append((attempt, error))
    attempt, failure = min(failures, key=lambda pair: _is_misunderstood(pair[1]), default=(options, None))
    if failure is None or (idle and _is_misunderstood(failure)):
        return idle[0]
    raise _with_further_obstacles(env, attempt, failure) from failure.__cause__


def _is_misunderstood(error: InputError) -> bool:
    """Whether it may only say that the environment takes other actions."""
    return error.__cause__ is not None or "no action is legal" in str(error)


def _actions_differ(simulator: EnvSimulator) -> bool:
    def effects(state: EnvState) -> set[frozenset[Any]]:
        choices = simulator.expand(state)[1]
        return {frozenset((chance, to.turn.observation, reward) for chance, to, reward in own) for _, own in choices}

    return any(len(effects(state)) > 1 for layer in _layers(simulator, _SURVEY_STATES) for state in layer)


def _attempt(env: Any, options: EnvOptions, probe: int = 0) -> EnvSimulator:
    """With all the actions that show among its first states."""
    while True:
        try:
            simulator = EnvSimulator(env, **vars(options))
            simulator.start()
            _layers(simulator, max(probe, _PROBE * simulator.has_changing_actions))
            return simulator
        except MoreActions as more:
            options = dataclasses.replace(options, found_actions=more.actions)


def _layers(simulator: EnvSimulator, most: int, stop: Callable[[], bool] = bool) -> list[list[EnvState]]:
    """The states by their distance from the start, until so many are expanded. The last is empty if that is all."""
    layers = [list(dict.fromkeys(state for _, state in simulator.start()))]
    seen = set(layers[0])
    while layers[-1] and len(layers) - 1 != simulator.horizon:
        layers.append([])
        for state in layers[-2]:
            if (most := most - 1) < 0 or stop():
                return layers[:-1]
            found = {to: None for _, outcomes in simulator.expand(state)[1] for _, to, _ in outcomes if to not in seen}
            seen.update(found)
            layers[-1] += found
    return [*layers[:-1], []] if not layers[-1] else [*layers, []]


def _without_logs(env: Any, options: EnvOptions) -> EnvSimulator:
    """Bookkeeping that is compared, copied or converted cannot be dropped. It is ignored if the source allows that."""
    try:
        simulator = _without_bookkeeping(env, options)
        reach, carried = simulator.setup.reach, {name for _, name in simulator.setup.findings.carried}
        suspects = (reach.tallies | carried) & reach.reads - {*options.ignore, *simulator.options.dropped, _LIMIT}
        logs = {name: found for name in suspects if not options.state and (found := _logs(env, options, [name]))}
        if not logs or _is_small(layers := _probe(simulator)):
            return simulator
    except Obstacle as obstacle:
        found = _logs(env, options, obstacle.parts or [obstacle.attribute]) if obstacle.attribute else None
        if not found or found <= set(options.ignore) or (smaller := _ignoring(env, options, found)) is None:
            raise
        return smaller
    growing = set().union(*(found for name, found in logs.items() if _takes_new_values(simulator, layers, name)))
    if growing and _would_be_too_large(layers, simulator.horizon) and (smaller := _ignoring(env, options, growing)):
        return smaller if _is_multiplied(layers, _probe(smaller)) else simulator
    return simulator


def _logs(env: Any, options: EnvOptions, names: Collection[str]) -> set[str] | None:
    if ("pettingzoo", "AECEnv") in interfaces.library_bases(env):
        return None
    reach = ReachableCode(layers := interfaces.layers_of(env), ENTRIES, [options.state, options.player])
    idle = tuple(f"{type(layer).__name__}." for layer in layers if is_plain(layer, BOOKKEEPING))
    codes = [code for code in reach.functions if not code.co_qualname.startswith(idle)]
    entries = [*ENTRIES, *(getattr(own, "__name__", "") for own in (options.state, options.player))]
    return None if reach.is_reflective else only_books(codes, names, entries)


def _ignoring(env: Any, options: EnvOptions, logs: set[str]) -> EnvSimulator | None:
    try:
        return _without_logs(
            env, dataclasses.replace(options, ignore=(*options.ignore, *logs), logs=options.logs | logs)
        )
    except Obstacle:
        raise
    except InputError:
        return None


def _probe(simulator: EnvSimulator) -> list[list[EnvState]]:
    return _layers(simulator, _PROBE, lambda: simulator.setup.script.runs > _PROBE_RUNS)


def _is_multiplied(layers: list[list[EnvState]], smaller: list[list[EnvState]]) -> bool:
    return sum(map(len, layers)) > 3 * sum(map(len, smaller[: len(layers)]))


def _without_bookkeeping(env: Any, options: EnvOptions) -> EnvSimulator:
    """Attributes are dropped only where keeping them gets the game refused or makes it far too large.

    That keeps the states, and so the stored files, of all other games as they are.
    """
    try:
        simulator = _attempt(env, options)
        growing, lasting = _counters(simulator)
        if not lasting and _are_set_by_resets_alone(simulator, growing):
            return simulator
        layers = _probe(simulator)
        if _is_small(layers) or options.state:
            return simulator
    except Obstacle as obstacle:
        return _without_bookkeeping(env, _past(env, options, obstacle).options)
    except InputError as error:
        if DIFFERENT not in str(error) or not (carried := EnvSimulator(env, **vars(options)).setup.findings.carried):
            raise
        return _past(env, options, Obstacle(str(error), parts=[name for _, name in carried]))  # Such as a time of day.
    if _is_too_slow(simulator) and (logs := {name for name in growing if _logs(env, options, [name]) == {name}}):
        with contextlib.suppress(InputError):
            return _without_bookkeeping(env, dataclasses.replace(options, dropped=options.dropped | logs))
    growing = {name for name in growing if _takes_new_values(simulator, layers, name)}
    while growing | lasting:
        try:
            smaller = _attempt(env, dataclasses.replace(options, dropped=options.dropped | lasting | growing), _PROBE)
        except InputError as error:
            if (name := getattr(error, "attribute", None)) not in growing | lasting:
                break
            growing, lasting = growing - {name}, lasting - {name}
            continue
        own = _layers(smaller, _PROBE)
        is_tried = _is_small(own) or growing <= simulator.setup.reach.tallies
        is_better = is_tried and _is_multiplied(layers, own) and _would_be_too_large(layers, simulator.horizon)
        return smaller if is_better or not growing else simulator
    return simulator


def _are_set_by_resets_alone(simulator: EnvSimulator, names: set[str]) -> bool:
    """Whether no step assigns these attributes, or has changed one so far. A layout is such, and cannot grow."""
    if not names:
        return True
    stepping = ReachableCode(simulator.setup.world.layers[-1:], ("step",))
    if names & (stepping.stores | simulator.setup.reach.tallies) or stepping.is_reflective:
        return False

    def values(state: EnvState) -> list[Any]:
        return [(place, frozen) for place, frozen in zip(*state.snapshot, strict=True) if place[1] in names]

    first = {tuple(values(state)) for _, state in simulator.start()}
    is_innermost = all({place for place, _ in own} == {(-1, name) for name in names} for own in first)
    return is_innermost and all(
        tuple(values(state)) in first for state in simulator.cross_check.expanded if state is not START
    )


def _takes_new_values(simulator: EnvSimulator, layers: list[list[EnvState]], name: str) -> bool:
    """Whether an attribute still does so in the last layer. One of an inner object is taken to."""
    *earlier, last = ({describe([simulator.contents(state).get(name)]) for state in layer} for layer in layers)
    return bool(last.difference(*earlier)) or last == {(None,)}


def _is_too_slow(simulator: EnvSimulator) -> bool:
    expanded = simulator.cross_check.expanded
    found = {step.state for moves in expanded.values() if moves for own in moves.values() for step in own}
    return is_slow(simulator, max(len(expanded), 1), sum(bool(state.turn.player) for state in found - expanded.keys()))


def _is_small(layers: list[list[EnvState]]) -> bool:
    return not layers[-1]


def _would_be_too_large(layers: list[list[EnvState]], horizon: int | None) -> bool:
    if horizon is None:
        return True
    growth = max((len(layers[-1]) / len(layers[len(layers) // 2])) ** (2 / len(layers)), 1)
    left = horizon - len(layers)
    return len(layers[-1]) * left * growth ** min(left, 10) > _TOO_LARGE


def _past(env: Any, options: EnvOptions, obstacle: Obstacle) -> EnvSimulator:
    """Drop what is in the way, if it turns out to decide nothing. Otherwise the first obstacle stands."""
    dropped, current = set(options.dropped), obstacle
    while names := next((own for own in _suspects(env, options, current) if not own <= dropped), None):
        dropped |= names
        try:
            return _attempt(env, dataclasses.replace(options, dropped=frozenset(dropped)), _PROBE)
        except Obstacle as further:
            if further.attribute in dropped:
                break
            current = further
        except InputError:
            break
    if options.ignore and dropped & set(options.ignore):
        raise current
    raise obstacle


def _suspects(env: Any, options: EnvOptions, obstacle: Obstacle) -> Iterator[set[str]]:
    """What to drop to get past an obstacle."""
    if obstacle.parts:
        yield set(obstacle.parts)
    elif obstacle.attribute:
        yield {obstacle.attribute}
    elif obstacle.draw:  # Noise may have been added to a total.
        with contextlib.suppress(InputError):
            yield set().union(*_counters(simulator := EnvSimulator(env, **vars(options))))
            yield _assigned_at(obstacle.draw) & simulator.setup.reach.assigns  # Or it is kept only within a step.


def _assigned_at(line: Line) -> set[str]:
    return set(re.findall(r"\.(\w+) *=[^=]", linecache.getline(*line)))


def _counters(simulator: EnvSimulator) -> tuple[set[str], set[str]]:
    """The attributes that change and seem to decide nothing: those that a reset assigns, and the others."""
    setup, options = simulator.setup, simulator.options
    reach, findings = setup.reach, setup.findings
    candidates = (reach.tallies | {name for _, name in findings.changed}) - {*options.dropped, *options.ignore}
    if not candidates:
        return set(), set()
    copy = setup.copy()

    def is_harmless(name: str) -> bool:
        saved: list[tuple[Any, Any]] = []
        try:
            copy.reset(options.seed)
            saved = [(layer, vars(layer)[name]) for layer in copy.layers if name in getattr(layer, "__dict__", ())]
            if not saved or not all(isinstance(value, _BOOKS) for _, value in saved):
                return False
            for layer, _ in saved:
                vars(layer)[name] = Opaque(name)
            return bool(list(itertools.islice(copy.wander(random.Random(0)), 20)))
        except InputError:
            return False
        finally:
            for layer, value in saved:
                vars(layer)[name] = value

    inner = [space.owner for space in reach.spaces if not space.is_outside and space.label != "self"]
    unread = {
        name for name in candidates & reach.tallies - reach.reads if any(name in namespace(owner) for owner in inner)
    }
    harmless = unread | {
        name for name in sorted(candidates & reach.reads) if setup.trying(functools.partial(is_harmless, name))
    }
    growing = {
        name
        for name in harmless
        if name in reach.assigns or name not in reach.tallies & reach.reads or "clear" in reach.reads
    }
    return growing, harmless - growing


def _with_further_obstacles(env: Any, options: EnvOptions, first: InputError) -> InputError:
    found, deadline = [first], time.monotonic() + _SURVEY_SECONDS
    if _looking_past(env, options, first) is None:
        return first
    globals_before = GlobalState(ReachableCode(interfaces.layers_of(env), ("step", "reset")))
    while len(found) < _MOST_OBSTACLES and (past := _looking_past(env, options, found[-1])):
        options = past
        try:
            simulator = EnvSimulator(env, **vars(options))
            states = list(itertools.chain(*_layers(simulator, _SURVEY_STATES, lambda: time.monotonic() > deadline)))
            if doubt := why_continuous(simulator, states):
                found.append(InputError(doubt))
            break
        except InputError as error:
            found.append(error)
    globals_before.undo()
    texts = list(dict.fromkeys(map(str, found)))
    if len(texts) == 1:
        return first
    items = (f"{number}. " + text.replace("\n", "\n   ") for number, text in enumerate(texts, 1))
    return InputError("\n\n".join([f"this environment cannot be loaded, for at least {len(texts)} reasons:", *items]))


def _looking_past(env: Any, options: EnvOptions, error: InputError) -> EnvOptions | None:
    """Options under which an obstacle does not show. They make another game, which is good only for finding more."""
    options = dataclasses.replace(options, is_survey=True)
    if isinstance(error, spaces.NoActions) and options.actions is None:
        space = spaces.as_gymnasium(interfaces.declared(env, "action_space"))
        return dataclasses.replace(options, actions=spaces.examples(space))
    if isinstance(error, Obstacle) and error.draw and error.draw not in options.skipped:
        return dataclasses.replace(options, skipped=options.skipped | {error.draw})
    if isinstance(error, Obstacle) and error.attribute and error.attribute not in options.ignore:
        name = error.attribute
        return dataclasses.replace(options, ignore=(*options.ignore, name), dropped=options.dropped - {name})
    return None
