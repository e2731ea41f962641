"""A torch module that gives a value or a logit for each action."""

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.model.objective import Side
from ssg_env.policies.draws import Outcomes
from ssg_env.policies.frequencies import NOT_REPEATABLE
from ssg_env.policy_forms.base import PerObservationPolicy, leaves
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.simulators.values import brief

_BATCH, _TRIED, _COMPARED = 1024, 8, 8
_CLOSE = 1e-4  # Rounding in a batch may differ from that for one observation, though by much less than this.
_USE_A_FUNCTION = "pass a function of one observation, such as lambda observation: network(encode(observation))"


class _Encoding(NamedTuple):
    name: str
    encode: Callable[[Any], Any]  # Gives an array or a dict of them, without a batch axis.
    is_whole: bool = False
    has_batch_axis: bool = True


class NetworkPolicy(PerObservationPolicy):
    """A copy of the network in evaluation mode. Its input is whichever usual encoding of an observation it accepts."""

    subject = "the network"
    _is_snapshot = True

    def __init__(
        self, game: Game, network: torch.nn.Module, observation: str, read_as: str | None, use_masking: bool
    ) -> None:
        super().__init__(game, observation, read_as, use_masking)
        # What a training step has left in attributes is part of its graph, which cannot be copied.
        held = (value for module in network.modules() for value in vars(module).values())
        memo = {id(value): value.detach().clone() for value in held if isinstance(value, torch.Tensor)}
        try:
            self._network = copy.deepcopy(network, memo).eval()
        except (RuntimeError, TypeError) as error:
            raise InputError(f"the network cannot be copied ({error}); {_USE_A_FUNCTION}") from None
        weight = next((each for each in self._network.parameters() if each.is_floating_point()), torch.zeros(0))
        self._dtype, self._device = weight.dtype, weight.device
        self._encodings = self._accepted(self._observation(0))

    def _accepted(self, example: Any) -> list[_Encoding]:
        space, failures, accepted = None, [], []
        with contextlib.suppress(InputError):  # The two sides may have different ones.
            space = self._dynamics.observation_space()
        encodings = _encodings(space, example)
        for encoding in encodings + [each._replace(has_batch_axis=False) for each in encodings]:
            try:
                self._forward(encoding, [example])
                accepted.append(encoding)
            except InputError:
                raise
            except Exception as error:  # It is the user's code, given an input that it may not be made for.
                failures.append(f"{encoding.name}: {brief(error)}")
        if not accepted:
            tried = "".join(f"\n  {failure}" for failure in failures[: len(encodings)])
            raise InputError(
                f"the network gives no {len(self._actions)} numbers, one per action, for the observation "
                f"{brief(example)}; {_USE_A_FUNCTION}. These inputs were tried:{tried}"
            )
        return accepted

    def _forward(self, encoding: _Encoding, observations: Sequence[Any]) -> Array:
        def tensor(parts: Sequence[Any]) -> torch.Tensor:
            array = np.array(parts if encoding.has_batch_axis else parts[0])
            return torch.as_tensor(array, dtype=torch.long if encoding.is_whole else self._dtype, device=self._device)

        rows = [*map(encoding.encode, observations)]
        is_dict = isinstance(rows[0], Mapping)
        inputs = {key: tensor([row[key] for row in rows]) for key in rows[0]} if is_dict else tensor(rows)
        generator = torch.get_rng_state()
        with torch.no_grad():
            output = self._network(inputs)
        if not torch.equal(generator, torch.get_rng_state()):
            torch.set_rng_state(generator)
            raise InputError(f"the network draws random numbers in evaluation mode; {_USE_A_FUNCTION}")
        shape = len(rows), len(self._actions)
        parts: Any = (
            getattr(part, "probs", part) for part in (output if isinstance(output, tuple | list) else [output])
        )
        fitting = [part for part in parts if part.shape[-1:] == shape[1:] and part.numel() == np.prod(shape)]
        if len(fitting) != 1:
            raise ValueError(f"the output is {output}")
        return fitting[0].cpu().double().numpy().reshape(shape)

    def _look_up(self, states: Sequence[int]) -> list[Outcomes]:
        observations = [*map(self._observation, states)]
        self._require_one_meaning(observations[:_TRIED])
        batches = (observations[first : first + _BATCH] for first in range(0, len(observations), _BATCH))
        try:
            return [[(1, row)] for batch in batches for row in self._outputs(batch)]
        except (RuntimeError, IndexError, ValueError) as error:
            raise InputError(f"the network raises {error!r} for some observations; {_USE_A_FUNCTION}") from error

    def _require_one_meaning(self, observations: Sequence[Any]) -> None:
        first, *others = self._encodings
        for observation in observations:
            for other in others:
                with contextlib.suppress(RuntimeError, IndexError):
                    if not _are_close(self._forward(first, [observation]), self._forward(other, [observation])):
                        names = (each.name + ("" if each.has_batch_axis else " unbatched") for each in (first, other))
                        raise InputError(
                            f"the network accepts an observation {' and '.join(names)}, and answers differently; "
                            f"{_USE_A_FUNCTION}"
                        )

    def _outputs(self, observations: Sequence[Any]) -> Array:
        """As for one observation at a time. A batch only saves time, where it gives the same."""
        encoding = self._encodings[0]

        def singly(some: Sequence[Any]) -> Array:
            return np.concatenate([self._forward(encoding, [observation]) for observation in some])

        if len(observations) > _COMPARED and encoding.has_batch_axis:
            with contextlib.suppress(RuntimeError, ValueError):
                rows = self._forward(encoding, observations)
                if _are_close(rows[-_COMPARED:], singly(observations[-_COMPARED:])):
                    gaps = np.diff(np.sort(rows, axis=1), axis=1)
                    for row in np.flatnonzero((gaps <= _CLOSE * np.abs(rows).max(axis=1, keepdims=True)).any(axis=1)):
                        rows[row] = singly([observations[int(row)]])
                    return rows
        return singly(observations)

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        for key, state in [*self._examples.items()][-_COMPARED:][::-1]:
            again = self._forward(self._encodings[0], [self._observation(state)])
            if not _are_close(again, self._answers[key][0][1]):
                raise InputError(f"the network answers differently when it is asked again. {NOT_REPEATABLE}")
        given = f"The network is given each observation {self._encodings[0].name}, with no other preprocessing."
        return [given, *super()._check_against_source(side, budget)]


def _are_close(one: Array, other: Array) -> bool:
    return np.allclose(one, other, rtol=_CLOSE, atol=_CLOSE * np.abs(one[np.isfinite(one)]).max(initial=0))


def _encodings(space: Any, example: Any) -> list[_Encoding]:
    found = [_Encoding("as floats", _same)]
    if not isinstance(example, Mapping):
        found.append(_Encoding("as a flat vector of floats", leaves))
        if not isinstance(space, spaces.Box) or space.dtype.kind != "f":
            found.append(_Encoding("as integers", _same, is_whole=True))
    if space is not None and not isinstance(space, spaces.Box):
        name = "as gymnasium.spaces.flatten gives it" if isinstance(example, Mapping) else "one-hot"
        found.append(_Encoding(name, lambda observation: spaces.flatten(space, observation)))
    return found


def _same(observation: Any) -> Any:
    return observation
