"""The draws that policies make with torch, made with `numpy.random` instead, where they can be enumerated."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from ssg_env.errors import InputError


class NumpyDraws(TorchFunctionMode):
    advice = (
        "Of torch's draws, these can be enumerated: Categorical's and Bernoulli's samples, multinomial, "
        "bernoulli, randint, and one number from rand that is compared. Turn dropout and noise off with "
        "network.eval(), or return the actions' probabilities"
    )

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, stand_in = kwargs or {}, _STAND_INS.get(function)
        if stand_in is not None and "out" not in kwargs and (result := stand_in(*args, **kwargs)) is not None:
            return result
        if kwargs.get("generator") is not None:
            raise InputError(f"the policy draws with torch's {function.__name__}. {self.advice}")
        return function(*args, **kwargs)


def _multinomial(input: torch.Tensor, num_samples: int, replacement: bool = False, **_: Any) -> Any:
    if num_samples != 1:
        return None
    rows = input.detach().cpu().double().numpy().reshape(-1, input.shape[-1])
    picks = [int(np.random.choice(len(row), p=row / row.sum())) for row in rows]
    return torch.tensor(picks, device=input.device).reshape(*input.shape[:-1], 1)


def _bernoulli(input: torch.Tensor, p: float | None = None, **_: Any) -> Any:
    chances = input.detach().flatten().tolist() if p is None else [p] * input.numel()
    return input.new_tensor([bool(np.random.random() < chance) for chance in chances]).reshape(input.shape)


def _randint(*arguments: Any, dtype: Any = None, device: Any = None, **named: Any) -> Any:
    *ends, size = *arguments, *(named[name] for name in ("low", "high", "size") if name in named)
    picks = [int(np.random.randint(*map(int, ends))) for _ in range(int(np.prod(size)))]
    return torch.tensor(picks, dtype=dtype or torch.long, device=device).reshape(size)


def _rand(*size: Any, **named: Any) -> Any:
    shape = named.get("size", size[0] if len(size) == 1 and not isinstance(size[0], int) else size)
    return _Uniform(tuple(shape)) if np.prod(shape) == 1 else None


class _Uniform:
    """Stands for a tensor with one uniform number."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._number = shape, np.random.random()

    def item(self) -> Any:
        return self._number

    def __getitem__(self, _: Any) -> Any:
        return self._number

    def __lt__(self, bound: Any) -> torch.Tensor:
        return torch.full(self._shape, bool(self._number < float(bound)))

    def __gt__(self, bound: Any) -> torch.Tensor:
        return ~(self < bound)

    __le__, __ge__ = __lt__, __gt__


_STAND_INS: dict[Any, Callable[..., Any]] = {
    torch.multinomial: _multinomial,
    torch.Tensor.multinomial: _multinomial,
    torch.bernoulli: _bernoulli,
    torch.Tensor.bernoulli: _bernoulli,
    torch.randint: _randint,
    torch.rand: _rand,
}
