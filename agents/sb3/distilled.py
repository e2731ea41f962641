"""A network that is taught by the oracle."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from ssg_env.agents.base import game_of
from ssg_env.agents.heuristics import oracle_solution
from ssg_env.agents.sb3.learners import FUSED, SB3Agent
from ssg_env.agents.sb3.policy import one_thread
from ssg_env.agents.teacher import TIE, MixTeacher, Teacher
from ssg_env.errors import require_count
from ssg_env.game import space_of
from ssg_env.model.objective import other
from ssg_env.policies.base import Policy, UniformPolicy

_FURTHER_RATE = 1e-4  # The learning rate of `model.learn`, which has much to spoil and little to gain.


class DistilledAgent(SB3Agent):
    """Plays, and is told at each step what each of its actions would cost. `model` is a MaskablePPO that can learn on.

    A regret is the sum of what the mistakes cost, each as often as play comes by. So the network is taught in the
    states of its own play, with one batch for each step of all copies. Each action is pushed below the best ones by
    the value that it loses, which is logged as `train/action_cost`, in reward scales.
    """

    algorithm = MaskablePPO
    defaults: ClassVar = {
        "num_envs": 512,
        "learning_rate": 5e-3,
        "deterministic": True,
        "n_steps": 8,
        "batch_size": 512,
        "n_epochs": 3,
        "gamma": 0.995,
        "gae_lambda": 0.7,
    }
    _former: ClassVar = {}

    def __init__(self, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> None:
        sampling = {"deterministic": None} if space_of(game_of(env)).joint else {}
        super().__init__(env, player, seed, **sampling | settings)
        self._optimizer = torch.optim.Adam(self.model.policy.parameters(), **FUSED)
        self._teacher: Teacher | None = None
        self._has_opponent = False

    def _schedule(self) -> Any:
        return _FURTHER_RATE

    def set_opponent(self, opponent: Policy | Sequence[Policy]) -> None:
        super().set_opponent(opponent)
        self._has_opponent = True

    def learn(self, steps: int) -> dict[str, float]:
        """Return the mean losses, and the mean cost of the network's best action in the states that it met."""
        require_count("steps", steps)
        teacher, seed = self._teacher or self._hire(), self._seed_of_stretch()
        generator, figures, end = torch.Generator().manual_seed(seed), [], self.steps + steps
        self._vector.seed(seed)
        self._vector.reset()
        self.model._last_obs = None  # So that `model.learn` resets the environment in its turn.
        with one_thread():
            while self.steps < end and not self._budget.spent():
                figures.append(self._lesson(teacher, generator))
                self.steps += self.settings.num_envs
        names = ("train/policy_loss", "train/value_loss", "train/action_cost")
        return dict(zip(names, np.mean(figures, axis=0).tolist(), strict=True)) if figures else {}

    def _hire(self) -> Teacher:
        solution = oracle_solution(self.game, self._budget, with_clock=True)
        if not self._has_opponent:
            self.set_opponent([solution.strategy(other(self.player)), UniformPolicy(self.game)])
        kind = MixTeacher if space_of(self.game).joint else Teacher
        self._teacher = kind(self._vector._batch, solution, self.settings.reward_scale)
        return self._teacher

    def _lesson(self, teacher: Teacher, generator: torch.Generator) -> tuple[float, float, float]:
        """Fit the network to the present states of all copies, and play on."""
        network, device = self.model.policy, self.model.device
        costs, targets, masks = (torch.as_tensor(array, device=device) for array in teacher.marks())
        features = network.extract_features(network.obs_to_tensor(self._vector.observe())[0])
        for_actions, for_values = network.mlp_extractor(features)
        logits = network.action_net(for_actions).masked_fill(~masks, -1e8)
        values = network.value_net(for_values).flatten()
        if isinstance(teacher, MixTeacher):
            policy_loss, costs = torch.nn.functional.cross_entropy(logits, costs), torch.zeros_like(costs)
        else:  # Each action has to stay below the best ones, taken together, and the more so the more it costs.
            best = logits.masked_fill(costs > TIE, -1e8).logsumexp(dim=1, keepdim=True)
            policy_loss = (costs * torch.nn.functional.softplus((logits - best).clamp(min=-30))).sum(dim=1).mean()
        value_loss = torch.nn.functional.smooth_l1_loss(values, torch.where(targets.isnan(), values.detach(), targets))
        self._optimizer.param_groups[0]["lr"] = self._rate(self.steps)
        self._optimizer.zero_grad()
        (policy_loss + value_loss).backward()
        self._optimizer.step()

        logits = logits.detach().cpu()
        actions = logits.argmax(dim=1)
        cost = costs.cpu().gather(1, actions[:, None]).mean()
        # Half of the copies sample, and see more of the game. The others get stuck where the greedy policy would.
        noise = torch.rand(logits[::2].shape, generator=generator).clamp(min=1e-20)
        actions[::2] = (logits[::2] - (-noise.log()).log()).argmax(dim=1)
        self._vector.step(actions.numpy())
        self._vector.abandon(teacher.is_lost())
        return policy_loss.item(), value_loss.item(), cost.item()
