"""Agents that go wrong, where worker processes can import them."""

import os
import time
from pathlib import Path

from ssg_env.agents.minimax_q import MinimaxQAgent


class Failing(MinimaxQAgent):
    def learn(self, steps):
        return 1 / 0


class Crashing(MinimaxQAgent):
    def learn(self, steps):
        os._exit(9)


class Slow(MinimaxQAgent):
    """On a worker, leaves a mark for as long as it dawdles."""

    def learn(self, steps):
        if self.steps == 0 and "SLOW_AGENT_MARKS" in os.environ:
            mark = Path(os.environ["SLOW_AGENT_MARKS"]) / str(os.getpid())
            mark.touch()
            time.sleep(0.5)
            mark.unlink()
        super().learn(steps)
