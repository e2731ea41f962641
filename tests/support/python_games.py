"""Small games in Python."""

from typing import NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces

import ssg_env


class Track(NamedTuple):
    ahead: int
    behind: int
    mover: str
    is_wet: bool


class Race(ssg_env.Rules):
    """Two runners, in weather that chance picks. Nobody can sprint in the wet at the start."""

    actions = ("walk", "sprint")

    def __init__(self, length=3):
        self.length = length

    def initial(self, rng):
        return Track(0, 0, "max", rng.random() < 0.25)

    def player(self, state):
        return None if max(state.ahead, state.behind) >= self.length else state.mover

    def legal(self, state):
        return self.actions[:1] if state.is_wet and not state.ahead else self.actions

    def step(self, state, action, rng):
        gain = 1 if action == "walk" else 3 * (rng.random() < (0.2 if state.is_wet else 0.4))
        if state.mover == "max":
            return state._replace(ahead=state.ahead + gain, mover="min"), state.ahead + gain >= self.length
        return state._replace(behind=state.behind + gain, mover="max"), -(state.behind + gain >= self.length)


class Counter(ssg_env.Rules):
    """Endlessly many states. Stopping pays 1 from 3 on."""

    actions = ("stop", "on")

    def initial(self, rng):
        return 0

    def player(self, state):
        return None if state < 0 else "max"

    def step(self, state, action, rng):
        return (-1, state >= 3) if action == "stop" else (state + int(rng.integers(1, 3)), 0)


def _picture(place):
    return np.repeat(np.arange(40) // 8 == place, 120).reshape(40, 40, 3).astype(np.uint8) * 255


VIEWS = {
    "discrete": (spaces.Discrete(5), lambda place: place),
    "box": (spaces.Box(0, 4, (2,)), lambda place: np.array([place, 4 - place], np.float32)),
    "tuple": (spaces.Tuple([spaces.Discrete(3), spaces.Discrete(2)]), lambda place: divmod(place, 2)),
    "dict": (
        spaces.Dict(pair=spaces.Discrete(3), odd=spaces.Box(0, 1, (1,))),
        lambda place: {"pair": place // 2, "odd": np.array([place % 2], np.float32)},
    ),
    "image": (spaces.Box(0, 255, (40, 40, 3), np.uint8), _picture),
}


class Corridor(gymnasium.Env):
    """Five cells, with a prize at the right end. The mask advises against the left end, which can be reached."""

    def __init__(self, view="discrete", first=0, slip=0.2):
        self.observation_space, self.view = VIEWS[view]
        self.action_space, self.slip = spaces.Discrete(2, start=first), slip

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = int(self.np_random.integers(1, 3))
        return self.view(self.place), {}

    def step(self, action):
        goes_right = (action > self.action_space.start) != (self.np_random.random() < self.slip)
        self.place += 1 if goes_right else -1
        return self.view(self.place), 1.0 if self.place == 4 else -0.1, self.place in (0, 4), False, {}

    def action_masks(self):
        return np.array([self.place > 1, True])


def corridor(view="discrete", **options):
    return gymnasium.wrappers.TimeLimit(Corridor(view, **options), 5)


def returns(env, act, episodes):
    """Of `act(observation)` in a Gymnasium environment."""
    totals = np.zeros(episodes)
    env.reset(seed=0)
    for episode in range(episodes):
        observation, is_over = env.reset()[0], False
        while not is_over:
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            totals[episode] += reward
            is_over = terminated or truncated
    return totals


def agrees(totals, interval):
    """Whether the mean is within four standard errors."""
    margin = 4 * np.std(totals) / len(totals) ** 0.5 + 1e-6
    return interval.lower - margin <= np.mean(totals) <= interval.upper + margin
