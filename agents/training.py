"""Training an agent with the oracle in the loop: learn for a while, certify, save, and go on."""

import contextlib
import dataclasses
import functools
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ssg_env.agents import runs
from ssg_env.agents.base import Agent
from ssg_env.agents.brtdp import BRTDPAgent
from ssg_env.agents.monitoring import RunLogger, certified_scalars
from ssg_env.agents.ranking import shortfall
from ssg_env.agents.registry import HEURISTICS, AgentKind, agent_name, heuristic_policy
from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, space_of, whole_game, without_clock
from ssg_env.model.fingerprint import fingerprint
from ssg_env.model.objective import other
from ssg_env.policies.base import Policy, UniformPolicy
from ssg_env.policies.shield import Shield, ShieldLike, shield_for, shielded_side
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.files import PathLike, reading
from ssg_env.runtime.jit import clock
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.evaluation.certify import certify
from ssg_env.solvers.evaluation.optimal_value import is_buildable, require_finite
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.results import Progress, Solution

OPPONENTS = (*HEURISTICS, "self", "best-response")

_POOL = 4  # Earlier selves or best responses that stay among the opponents.
_STEPS_PER_STATE = 5  # At least, between checkpoints' best responses and further ones, which cost time for each state.
_RESPONSE_EPSILON = 1e-4
_FIRST_STRETCH = 100  # Steps before an agent that decides for itself when it is done is first certified.
_MOST_STATES_WITH_CLOCK = 500_000  # Environments step faster through a game that is built, which up to here is cheap.
# For a game that is too large to build, unless the user gives a limit:
_MOST_STATES_ON_THE_WAY, _MOST_STATES_AT_THE_END = 50_000, 1_000_000


@dataclass(frozen=True)
class Run:
    """The outcome of `train`.

    Attributes:
        policy: The best certified policy that training came by.
        report: The oracle's verdict on it.
        agent: The agent's name.
        seed: The seed that it had.
        steps: How many steps it took.
        seconds: Time spent learning, without the oracle's.
        curve: For each certification on the way, `steps`, `guarantee` and `regret`.
        stopped: Why training ended early, if a limit or Ctrl-C ended it.
        solution: BRTDP's own bounds.
    """

    policy: Policy
    report: Report
    agent: str
    seed: int
    steps: int
    seconds: float
    curve: list[dict[str, Any]] = dataclasses.field(repr=False)
    stopped: str | None = None
    solution: Solution | None = None

    def as_dict(self) -> dict[str, Any]:
        """Put the run in a form for JSON.

        Returns:
            The agent, seed, steps and seconds, the fields of the report, and BRTDP's own bounds as `learned`.
        """
        fields = {"agent": self.agent, "seed": self.seed, "steps": self.steps, "seconds": self.seconds}
        fields |= self.report.as_dict()
        fields |= {"converged": False, "reason": self.stopped} if self.stopped else {}
        if self.solution is not None:
            own = {name: getattr(self.solution, name) for name in ("converged", "explored", "episodes")}
            fields["learned"] = self.solution.as_dict() | own
        return fields


def train(
    game: Game,
    agent: AgentKind,
    out: PathLike | None = None,
    *,
    player: str | None = None,
    opponent: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    checkpoints: int = 10,
    max_regret: float | None = None,
    epsilon: float = 1e-6,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callable[[int, Report | Progress], object] | None = None,
    shield: ShieldLike = None,
) -> Run:
    """Train an agent, certify it on the way, and keep its best policy.

    Args:
        game: The game to learn.
        agent: A name, or a subclass of `Agent`.
        out: The run folder, which must be new or empty unless `resume` is set. TensorBoard can read it.
        player: The side to play. The default is the shielded one, or else the property's coalition.
        opponent: For an agent that needs one: a heuristic's name, "self", or "best-response", the default.
        steps: In all, those before a resumption included. The default is the agent's.
        seed: Seeds the agent. The default is 0.
        settings: The agent's settings, by name.
        resume: Go on with the run in `out`, whose settings fill in those not given here.
        checkpoints: How often to certify and save.
        max_regret: Stop as soon as the regret is proved to be at most this.
        epsilon: How wide the regret's interval may be, as for `solvers.certify`.
        timeout: Seconds after which to stop and keep the best policy so far.
        max_states: The most states that the oracle, or BRTDP, may expand.
        callback: Is called with the steps so far, and each new `Report` or, from BRTDP, `Progress`.
        shield: To learn and play behind. The run folder keeps it, and every verdict is on what is then executed.

    Returns:
        The best certified policy, the oracle's report on it, and the learning curve.

    Raises:
        InputError: An argument is out of range, or the folder is in use, not empty, or holds another run.

    Example:
        >>> import ssg_env
        >>> from ssg_env import agents
        >>> run = agents.train(ssg_env.load("figure1"), "minimax-q", steps=1000, seed=0)
        >>> run.report.regret.upper < 1e-6
        True
    """
    budget = Budget(timeout, max_states)
    Goal(epsilon)  # Refuses a bad epsilon before there is a folder.
    require_count("checkpoints", checkpoints)
    if steps is not None:
        require_count("steps", steps)
    if opponent is not None and opponent not in OPPONENTS:
        raise InputError(unknown("opponent", opponent, OPPONENTS))
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        game = runs.game_of_run(folder, whole_game(game)) if resume else whole_game(game)
        shield = _shield(folder, game, shield_for(game, shield), resume)
        player = shielded_side(shield, player) if shield else player
        asked: dict[str, Any] = {"agent": agent_name(agent), "player": player, "opponent": opponent, "seed": seed}
        asked |= {"shield": shield.as_dict()} if shield else {}
        look = functools.partial(_plan, folder, game, asked, dict(settings or {}), resume)
        found = look()  # Before the lock too, so that a refusal leaves no trace.
        require_finite(game, budget)
        learner = runs.agent_of(agent, game, found, shield)
        plan = _completed(found, learner, steps)
        if learner.needs_opponent and plan["opponent"] == "self":
            learner._prepare_self_play()
        stack.enter_context(runs.exclusive(folder))
        if look() != found:
            raise InputError(f"{folder}: another process has just worked in this folder")
        saved = runs.last_checkpoint(folder)
        runs.write_run(folder, plan, runs.version_for(game))  # First, since it is what makes the folder a run.
        if shield:
            shield.save(folder / runs.SHIELD)
        logger = stack.enter_context(RunLogger(folder, saved.steps if saved.latest else None))
        trainer = _Trainer(learner, shield, plan, folder, saved, logger, budget, epsilon, callback)
        return trainer.run(checkpoints, max_regret, max_states)


def _shield(folder: Path, game: Game, given: Shield | None, resume: bool) -> Shield | None:
    """A run goes on behind the shield that it has had from the start."""
    if not resume or not (folder / runs.SETTINGS).is_file():
        return given
    run = runs.read_run(folder)
    if given and not run.get("shield"):
        raise InputError(f"{folder}: the run has no shield, so it cannot go on with one")
    stored = given if given and not (folder / runs.SHIELD).exists() else runs.shield_of(folder, run, game)
    if given and (given != stored or given.as_dict() != run["shield"]):
        raise InputError(f"{folder}: the run has another shield")
    return stored


def _plan(folder: Path, game: Game, asked: dict[str, Any], settings: dict[str, Any], resume: bool) -> dict[str, Any]:
    """What `run.json` will say. When resuming, whatever is given must agree with what it says already."""
    about = {"game": game.name, "property": game.property, "variables": list(game.variables)}
    about["fingerprint"] = fingerprint(space_of(game).problem)
    if not runs.has_content(folder) or (resume and runs.has_only_logs(folder)):
        return about | asked | {"settings": settings, "steps": None}
    if not resume:
        raise InputError(f"{folder}: the folder is not empty; choose another, or go on with --resume")
    stored = runs.read_run(folder)
    with reading(folder / runs.SETTINGS, "run"):
        if stored["fingerprint"] != about["fingerprint"]:
            raise InputError(f"{folder}: the run is of another game, property or constants ({stored['game']})")
        stored["settings"] = runs.settings_of(stored)
        known = stored | stored["settings"]
        for name, value in (asked | runs.as_json(settings)).items():
            if value is not None and value != known.get(name):
                raise InputError(f"{folder}: the run has {name} = {known.get(name)!r}, so it cannot go on as {value!r}")
        return about | {name: stored[name] for name in (*asked, "settings", "steps")}


def _completed(plan: dict[str, Any], learner: Agent, steps: int | None) -> dict[str, Any]:
    """The plan with the defaults filled in."""
    return plan | {
        "player": learner.player,
        "seed": learner.seed,
        "steps": steps or plan["steps"] or learner.default_steps,
        "settings": runs.as_json(plan["settings"] | learner.all_settings()),
        "opponent": (plan["opponent"] or "best-response") if learner.needs_opponent else plan["opponent"],
    }


class _Trainer:
    def __init__(
        self,
        agent: Agent,
        shield: Shield | None,
        plan: dict[str, Any],
        folder: Path,
        saved: runs.Checkpoint,
        logger: RunLogger,
        budget: Budget,
        epsilon: float,
        callback: Callable[[int, Report | Progress], object] | None,
    ) -> None:
        self.agent, self.game, self.plan, self.folder = agent, agent.game, plan, folder
        self.logger, self.budget, self.epsilon = logger, budget, epsilon
        self.callback = callback or (lambda *_: None)
        self.saved, self.shield = saved, shield
        self.best: tuple[Policy, Report] | None = None
        self.solution: Solution | None = None
        self.own_limit: str | None = None  # What stopped BRTDP, other than the end of a stretch.
        self.opponents: list[Policy] = []
        self.most_states: int | None = None
        agent._budget = budget

    def run(self, checkpoints: int, max_regret: float | None, max_states: int | None) -> Run:
        agent, total = self.agent, self.plan["steps"]
        self.logger.hparams(self.plan)
        is_small = is_buildable(self.game, self.budget)
        horizon = space_of(self.game).objective.steps if is_small and agent.learns else None
        if (
            horizon
            and space_of(self.game).drops_clock
            and without_clock(self.game).explored * horizon <= _MOST_STATES_WITH_CLOCK
        ):
            is_buildable(self.game, self.budget, with_clock=True)
        self.most_states = None if is_small else min(max_states or _MOST_STATES_ON_THE_WAY, _MOST_STATES_ON_THE_WAY)
        if agent.needs_opponent:
            self._first_opponent()
        if self.saved.latest:
            self._resume()
        while self.best is None or not self._is_over(max_regret):
            stretch = max(3 * agent.steps, _FIRST_STRETCH) if total is None else -(-total // checkpoints)
            self._learn(stretch if total is None else min(stretch, total - agent.steps))
        assert self.best is not None
        policy, report = self.best
        stopped = self._early_end() if not self._is_finished(max_regret) else None
        if not is_small and not report.converged and not self.budget.spent():
            self.most_states = max_states or _MOST_STATES_AT_THE_END
            report = self._certify(policy)
        saved = self.saved
        name, seed = self.plan["agent"], agent.seed
        run = Run(policy, report, name, seed, agent.steps, saved.seconds, saved.curve, stopped, self.solution)
        if isinstance(policy, Strategy):
            policy.save(self.folder / runs.STRATEGY)
        outcome = {"result": run.as_dict(), "curve": saved.curve, "bounds": runs.bounds_rows(self.logger.all_points())}
        runs.write_run(self.folder, self.plan | outcome, runs.version_for(self.game))
        return run

    def _is_finished(self, max_regret: float | None) -> bool:
        total, has_converged = self.plan["steps"], self.solution is not None and self.solution.converged
        is_proved = self.best is not None and max_regret is not None and self.best[1].regret.upper <= max_regret
        return not self.agent.learns or has_converged or is_proved or (total is not None and self.agent.steps >= total)

    def _early_end(self) -> str | None:
        return self.budget.spent() or self.own_limit

    def _is_over(self, max_regret: float | None) -> bool:
        return self._is_finished(max_regret) or self._early_end() is not None

    def _resume(self) -> None:
        (self.folder / runs.STRATEGY).unlink(missing_ok=True)  # The checkpoint has the same policy, or a better one.
        with reading(self.folder / runs.CHECKPOINT, "checkpoint"):
            for state in (self.saved.best, self.saved.latest):
                self.agent.restore(state)
                self.agent.steps = self.saved.steps
                policy = self._played()
                report = self._certify(policy)
                self.best = self.best or (policy, report)
                self._next_opponent(report)
        total = self.plan["steps"]
        if isinstance(self.agent, BRTDPAgent) and (total is None or self.saved.steps < total):
            self.best = None  # Its bounds only improve, and the next stretch tells whether they have met.

    def _learn(self, steps: int) -> None:
        """One stretch of learning, and what follows it."""
        agent, started, before = self.agent, clock(), self.agent.steps
        if isinstance(agent, BRTDPAgent):
            timeout, most = self.budget.seconds_left(), self.budget.max_states
            self.solution = agent.learn(
                steps, epsilon=self.epsilon, timeout=timeout, max_states=most, callback=self._on_progress
            )
            self.own_limit = self.solution.reason if agent.steps < before + steps else None
        elif agent.learns:
            figures = self._learn_in_rounds(steps)
            if agent.steps == before and not self.budget.spent():
                agent.steps += steps  # An agent of a user's need not count them.
            self.logger.scalars(figures if isinstance(figures, dict) else {}, agent.steps)
        saved, candidates = self.saved, []
        for _ in agent._ways_to_play():
            policy = self._played()
            saved.seconds += clock() - started
            candidates.append((self._certify(policy), policy, agent.state()))
            started = clock()
        report, policy, saved.latest = min(reversed(candidates), key=lambda candidate: shortfall(candidate[0]))
        saved.steps = agent.steps
        if self.best is None or shortfall(report) <= shortfall(self.best[1]) or self._has_converged():
            self.best, saved.best = (policy, report), saved.latest
        point = report.as_dict()
        saved.curve.append({"steps": agent.steps, "guarantee": point["guarantee"], "regret": point["regret"]})
        self.logger.scalars(certified_scalars(report), agent.steps)  # First: resuming can drop it, but not add it.
        saved.save(self.folder, runs.version_for(self.game))
        self.callback(agent.steps, report)
        self._next_opponent(report)

    def _learn_in_rounds(self, steps: int) -> Any:
        """Where best responses are cheap, the agent meets new ones within a stretch."""
        agent, end, rounds = self.agent, self.agent.steps + steps, 1
        if agent._response_every() and self.plan["opponent"] == "best-response" and self.most_states is None:
            rounds = max(steps // max(agent._response_every(), _STEPS_PER_STATE * self.game.num_states), 1)
        while True:
            figures, rounds = agent.learn(-(-(end - agent.steps) // rounds)), rounds - 1
            if not rounds or agent.steps >= end or self.budget.spent():
                return figures
            self._respond()

    def _respond(self) -> None:
        started, epsilon = clock(), max(self.epsilon, _RESPONSE_EPSILON)
        reports = [self._certify(self._played(), epsilon) for _ in self.agent._ways_to_play()]
        self._next_opponent(min(reversed(reports), key=shortfall))
        self.saved.seconds -= clock() - started  # The oracle's time is not the learner's.

    def _played(self) -> Policy:
        return self.shield.apply(self.agent.strategy()) if self.shield else self.agent.strategy()

    def _has_converged(self) -> bool:
        return self.solution is not None and self.solution.converged

    def _on_progress(self, progress: Progress) -> None:
        self.logger(progress)
        self.callback(self.agent.steps, progress)

    def _certify(self, policy: Policy, epsilon: float | None = None) -> Report:
        timeout, epsilon = self.budget.seconds_left(), epsilon or self.epsilon
        player = self.agent.player
        return certify(self.game, policy, player, epsilon=epsilon, timeout=timeout, max_states=self.most_states)

    def _first_opponent(self) -> None:
        name = {"self": "random", "best-response": "optimal"}.get(self.plan["opponent"], self.plan["opponent"])
        budget = Budget(self.budget.seconds_left(), self.most_states)
        self.opponents = [heuristic_policy(name, self.game, other(self.agent.player), self.agent.seed, budget)]
        if self.plan["opponent"] == "best-response":  # Against strong play alone, a beginner may never see a reward.
            self.opponents.append(UniformPolicy(self.game))
        self.agent.set_opponent(self.opponents)

    def _next_opponent(self, report: Report) -> None:
        """The newest takes its place beside a few earlier ones, so that the learner does not forget them."""
        if self.agent.needs_opponent and self.plan["opponent"] in ("self", "best-response"):
            newest = self.agent.strategy(other(self.agent.player)) if self.plan["opponent"] == "self" else None
            self.opponents = [self.opponents[0], *self.opponents[1:][1 - _POOL :], newest or report.best_response]
            self.agent.set_opponent(self.opponents)
