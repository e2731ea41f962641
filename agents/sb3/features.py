"""The first layer of the built-in learners' networks."""

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from ssg_env.runtime.arrays import Array

_MOST_LEVELS = 12
_LEAST_DEVIATION = 0.1


class GameFeatures(BaseFeaturesExtractor):
    """Each variable standardised, and a flag for each value of a variable that has only a few.

    A variable often uses a small part of its range, and a cell of a grid is not just a number.
    """

    mean: torch.Tensor
    deviation: torch.Tensor

    def __init__(self, observation_space: spaces.Box, sizes: list[int], sample: Array) -> None:
        flags = [(column, level / (size - 1)) for column, size in enumerate(sizes) for level in _levels(size)]
        super().__init__(observation_space, observation_space.shape[0] + len(flags))
        self.columns = [column for column, _ in flags]
        self.register_buffer("levels", torch.tensor([level for _, level in flags], dtype=torch.float32))
        self.register_buffer("mean", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("deviation", torch.tensor(np.maximum(sample.std(axis=0), _LEAST_DEVIATION)))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        flags = (observations[:, self.columns] - self.levels).abs() < 1e-3
        return torch.cat([(observations - self.mean) / self.deviation, flags.float()], dim=1)


def _levels(size: int) -> range:
    return range(size if 2 < size <= _MOST_LEVELS else 0)
