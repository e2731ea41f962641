"""Tables of action values or of actions, as arrays and as dicts. Both are copied."""

import contextlib
import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.model.objective import Side
from ssg_env.policies.draws import Outcomes, PolicyFunction
from ssg_env.policy_forms.base import PerObservationPolicy, is_whole, leaves
from ssg_env.runtime.limits import Budget
from ssg_env.simulators.values import brief

_USE_A_FUNCTION = "pass a function that looks one observation up, such as lambda observation: Q[key(observation)]"


class _TablePolicy(PerObservationPolicy):
    subject = "the table"
    _is_snapshot = True

    def _example(self) -> Any:
        """An observation, which shows what the table's keys must look like."""
        observation = self._observation(0)
        if isinstance(observation, Mapping):
            raise InputError(
                f"an observation is a dict, whose parts could index a table in any order; {_USE_A_FUNCTION}"
            )
        return observation


class ArrayPolicy(_TablePolicy):
    """`table[observation]`, with an axis for each number in the observation."""

    def __init__(self, game: Game, table: Any, observation: str, read_as: str | None, use_masking: bool) -> None:
        super().__init__(game, observation, read_as, use_masking)
        try:
            self._table = table = np.array(table)
        except ValueError:
            raise InputError("the rows of the table differ in length") from None
        if table.dtype.kind not in "biufU":
            raise InputError(
                f"a table must hold numbers, not {table.dtype}; for a list of dicts, pass dict(enumerate(Q))"
            )
        axes, count = len(leaves(self._example())), len(self._actions)
        space = self._space()
        sizes, self._offset = _sizes(space), 0
        if isinstance(space, spaces.Discrete):
            fits = table.shape[:1] in (sizes, (space.n,))
            self._offset = int(space.start) if table.shape[:1] == (space.n,) else 0
            if space.start < 0:
                raise InputError(f"observations start at {space.start}, so their rows are unclear; {_USE_A_FUNCTION}")
        else:
            fits = all(own <= size for own, size in zip(table.shape, sizes, strict=False))
        entry, action = table.shape[axes:], np.shape(self._actions.values[0])
        if not fits or table.ndim < axes or entry not in ((count,), action):
            shape = sizes or ("...",)
            advice = (
                "transpose it" if table.shape[::-1] == (*sizes, count) else f"for another layout, {_USE_A_FUNCTION}"
            )
            raise InputError(
                f"the table has the shape {table.shape}, but action values have the shape {(*shape, count)} here, and "
                f"actions {(*shape, *action)}; {advice}"
            )
        if entry == (count,):
            self._settle_reading(table.reshape(-1, count))
        elif table.dtype.kind == "f" and (table != np.round(table)).any():
            raise InputError(
                "the table has one fractional number for each observation, like state values. A policy needs an "
                "action, or a value for each action"
            )

    def _space(self) -> Any:
        with contextlib.suppress(InputError):  # The two sides may have different ones.
            return self._dynamics.observation_space()
        return None

    def _look_up(self, states: Sequence[int]) -> list[Outcomes]:
        return [[(1, self._entry(self._observation(state)))] for state in states]

    def _entry(self, observation: Any) -> Any:
        index = leaves(observation)
        if not all(
            is_whole(at) and 0 <= at - self._offset < n for at, n in zip(index, self._table.shape, strict=False)
        ):
            raise InputError(
                f"the observation {brief(observation)} is no index into a table of shape {self._table.shape}; "
                f"{_USE_A_FUNCTION}"
            )
        return self._table[tuple(int(at) - self._offset for at in index)]


def _sizes(space: Any) -> tuple[int, ...]:
    """The lengths of the axes that a space's observations index, or nothing if it does not tell."""
    if isinstance(space, spaces.Discrete):
        return (int(space.start + space.n),)
    if isinstance(space, spaces.MultiDiscrete):
        return leaves(space.start + space.nvec)
    parts = [*map(_sizes, space)] if isinstance(space, spaces.Tuple) else []
    return leaves(parts) if all(parts) else ()


class DictPolicy(_TablePolicy):
    """`table[observation]` or `table[observation, action]`. Arrays are keyed by their tuples, bytes or text."""

    def __init__(
        self, game: Game, table: Mapping[Any, Any], observation: str, read_as: str | None, use_masking: bool
    ) -> None:
        super().__init__(game, observation, read_as, use_masking)
        example, self._missing = self._example(), set[tuple[Any, ...]]()
        self._entries = {leaves(key): self._copied(entry) for key, entry in table.items()}
        self._has_default = getattr(table, "default_factory", None) is not None or hasattr(table, "__missing__")
        self._default = self._copied(_default_of(table, next(iter(table), example))) if self._has_default else None
        if isinstance(table, defaultdict) and table.default_factory is None:
            self._has_default = False
        size, lengths = len(leaves(example)), {len(key) for key in self._entries}
        self._first_key = next(iter(table), None)
        self._is_text = bool(table) and all(isinstance(key, str | bytes) for key in table)
        entries = self._entries.values() or [self._default]
        are_numbers = all(isinstance(entry, int | float | np.number) for entry in entries)
        if are_numbers and not self._is_text and lengths == {size + len(leaves(self._actions.values[0]))}:
            self._gather_pairs(size)
        elif lengths - {size} and not self._is_text:
            key = next(key for key in table if len(leaves(key)) != size)
            raise InputError(
                f"the table's key {brief(key)} is neither an observation, such as {brief(example)}, nor an observation "
                f"and an action; {_USE_A_FUNCTION}"
            )
        rows = (self._numbers(entry) for entry in self._entries.values() if self._actions.index_of(entry) is None)
        self._settle_reading([row for row in rows if row is not None])

    def _copied(self, entry: Any) -> Any:
        if isinstance(entry, defaultdict) and entry.default_factory:
            return dict(entry) if self._is_full(entry) else self._filled(entry, _default_of(entry, None))
        return entry.detach().cpu().tolist() if hasattr(entry, "detach") else copy.copy(entry)

    def _is_full(self, entry: Mapping[Any, Any]) -> bool:
        return len(entry) >= len(self._actions)

    def _filled(self, entry: Mapping[Any, Any], default: Any) -> Any:
        """A row from a dict of actions. One with a key that is no action stays as it is, to be refused if it is met."""
        known = {self._actions.index_of(action): number for action, number in entry.items()}
        if None in known:
            return dict(entry)
        return np.array([known.get(index, default) for index in range(len(self._actions))], np.float64)

    def _gather_pairs(self, size: int) -> None:
        entries = self._entries.values()
        are_actions = all(isinstance(e, int | np.integer) and self._actions.index_of(e) is not None for e in entries)
        if are_actions and any(entries) and self.read_as is None:
            raise InputError(
                "the table may hold a value for each observation and action, or an action for keys of your own. For "
                f'the first, use Oracle.certify(policy, read_as="values"); for the second, {_USE_A_FUNCTION}'
            )
        rows: dict[tuple[Any, ...], dict[Any, Any]] = defaultdict(dict)
        for key, number in self._entries.items():
            rows[key[:size]][key[size:]] = number
        default = self._default if self._has_default else 0.0
        self._entries = {key: self._filled(row, default) for key, row in rows.items()}
        self._default = self._filled({}, default)

    def _look_up(self, states: Sequence[int]) -> list[Outcomes]:
        return [[(1, self._entry(self._observation(state)))] for state in states]

    def _entry(self, observation: Any) -> Any:
        keys = [leaves(observation)]
        if self._is_text:
            keys += [(str(observation),), (str(keys[0]),), (np.asarray(observation, None).tobytes(),)]
        for key in keys:
            if key in self._entries:
                return self._entries[key]
        self._missing.add(keys[0])
        return self._default if self._has_default else np.zeros(len(self._actions))

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        if self._entries and len(self._missing) == len(self._answers) > 0:
            raise InputError(
                f"none of the table's keys, such as {brief(self._first_key)}, is an observation, such as "
                f"{brief(self._example())}; {_USE_A_FUNCTION}"
            )
        reading = f"its default, {brief(self._default)}," if self._has_default else "the first legal action"
        missing = f"The table lacks {self._share(len(self._missing))}, and {reading} is taken there."
        return super()._check_against_source(side, budget) + [missing] * bool(self._missing)


def _default_of(table: Any, key: Any) -> Any:
    """What a table would give for a missing key. Neither it nor a random number generator is changed."""
    if isinstance(table, defaultdict):
        make = table.default_factory or (lambda: None)
    else:
        (empty := copy.copy(table)).clear()
        make = lambda: empty[key]  # noqa: E731
    with PolicyFunction(make).real_generators():
        return make()
