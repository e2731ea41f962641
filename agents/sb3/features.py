"""The first layer of the built-in learners' networks."""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.runtime.arrays import Array

_MOST_LEVELS = 12
_LEAST_DEVIATION = 0.1
_UNBOUNDED = INT_MAX - INT_MIN + 1


class GameFeatures(BaseFeaturesExtractor):
    """Each variable standardised, and a flag for each value of a variable that has only a few.

    A variable often uses a small part of its range, and a cell of a grid is not just a number. A variable with more
    values gets `knots` evenly spaced flags that fade into each other, without which a network is slow to learn that
    the end of a range calls for other play.
    """

    mean: torch.Tensor
    deviation: torch.Tensor
    places: torch.Tensor
    wide: Sequence[int] = ()  # For a model that was pickled without it.

    def __init__(self, observation_space: spaces.Box, sizes: list[int], sample: Array, knots: int) -> None:
        flags = [(column, level / (size - 1)) for column, size in enumerate(sizes) for level in _levels(size)]
        wide = [column for column, size in enumerate(sizes) if knots and _MOST_LEVELS < size < _UNBOUNDED]
        super().__init__(observation_space, observation_space.shape[0] + len(flags) + len(wide) * knots)
        self.wide, self.spans = wide, knots - 1
        self.register_buffer("places", torch.arange(float(knots)), persistent=False)
        self.columns = [column for column, _ in flags]
        self.register_buffer("levels", torch.tensor([level for _, level in flags], dtype=torch.float32))
        self.register_buffer("mean", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("deviation", torch.tensor(np.maximum(sample.std(axis=0), _LEAST_DEVIATION)))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        flags = (observations[:, self.columns] - self.levels).abs() < 1e-3
        parts = [(observations - self.mean) / self.deviation, flags.float()]
        if self.wide:
            distances = (observations[:, self.wide, None] * self.spans - self.places).abs()
            parts.append((1 - distances).relu().flatten(1))
        return torch.cat(parts, dim=1)


def _levels(size: int) -> range:
    return range(size if 2 < size <= _MOST_LEVELS else 0)
