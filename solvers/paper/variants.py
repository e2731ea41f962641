"""The paper's variants of BVI, as it states them. They are for reading and comparing; `bvi` is the fast one."""

import numpy as np

from ssg_env.errors import InputError, listing, require_count
from ssg_env.game import Game
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.goal import OUT_OF_PRECISION
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.iteration.reduction import Reduction
from ssg_env.solvers.job import Job
from ssg_env.solvers.kernels.bellman import Bounds, initial_bounds
from ssg_env.solvers.kernels.components import NOTHING_FREE, attractor, workspace
from ssg_env.solvers.kernels.views import owned_by
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.paper.end_components import most_bloated
from ssg_env.solvers.paper.synchronous import Iterations, iterate
from ssg_env.solvers.results import Callback, Solution
from ssg_env.states.graph import Graph, Kind, is_decision, snapshot

_HOPELESS = 1e-10  # An iteration that closes less than this part of the gap will never finish the job.
_SINGLE_STEPS = 100  # The callback hears of each of the first iterations, and later of every so many.


def bvi_paper(
    game: Game,
    epsilon: float = 1e-6,
    *,
    deflate_every: int = 1,
    max_iterations: int | None = None,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """The paper's algorithm: synchronous updates, and after every `deflate_every` of them FIND_MSEC and DEFLATE.

    Args:
        game: The game to solve.
        epsilon: The gap between the bounds to reach; for a reward, as a part of the value's size if that is over 1. A
            threshold property is instead solved until it has an answer.
        deflate_every: The number of iterations between two rounds of deflating.
        max_iterations: Stop after so many iterations.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        Bounds that contain the value, however the solver ended, with strategies that achieve them.

    Raises:
        InputError: An argument is out of range, or the objective is a reward.
    """
    require_count("deflate_every", deflate_every)
    job = Job("bvi-paper", game, epsilon, Budget(timeout, max_states), callback)
    _build(job)
    if job.goal.is_qualitative:
        return _on_the_graph(job)
    graph, bounds, states = _with_sink(job.space.graph, job.budget)
    return job.solution(Outcome(graph, bounds, _iterate(job, graph, bounds, states, 0, deflate_every, max_iterations)))


def bvi_naive(
    game: Game,
    epsilon: float = 1e-6,
    *,
    max_iterations: int | None = None,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """BVI without deflating. Where it stalls, `reason` names the bloated end component that holds the bound up.

    Args:
        game: The game to solve.
        epsilon: The gap between the bounds to reach; for a reward, as a part of the value's size if that is over 1. A
            threshold property is instead solved until it has an answer.
        max_iterations: Stop after so many iterations.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        Bounds that contain the value, however the solver ended, with strategies that achieve them.

    Raises:
        InputError: An argument is out of range, or the objective is a reward.
    """
    job = Job("bvi-naive", game, epsilon, Budget(timeout, max_states), callback)
    _build(job)
    if job.goal.is_qualitative:
        return _on_the_graph(job)
    graph, bounds, states = _with_sink(job.space.graph, job.budget)
    reason = _iterate(job, graph, bounds, states, 0, 0, max_iterations)
    if reason == OUT_OF_PRECISION and (component := most_bloated(graph, bounds, states)).size:
        names = listing((game.state(state) for state in np.sort(component)[:7]), most=7)
        rest = f" and {len(component) - 7} more states" if len(component) > 7 else ""
        reason = f"stalled: the end component {{{names}{rest}}} is bloated, and nothing deflates it"
    return job.solution(Outcome(graph, bounds, reason))


def bvi_collapse(
    game: Game,
    epsilon: float = 1e-6,
    *,
    max_iterations: int | None = None,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """COLLAPSE the end components that are simple for certain, as all are in an MDP, and iterate synchronously.

    Those are the components where Minimizer has no choice, and those of value 0. Any others are deflated.

    Args:
        game: The game to solve.
        epsilon: The gap between the bounds to reach; for a reward, as a part of the value's size if that is over 1. A
            threshold property is instead solved until it has an answer.
        max_iterations: Stop after so many iterations.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        Bounds that contain the value, however the solver ended, with strategies that achieve them.

    Raises:
        InputError: An argument is out of range, or the objective is a reward.
    """
    job = Job("bvi-collapse", game, epsilon, Budget(timeout, max_states), callback)
    _build(job)
    if job.goal.is_qualitative:
        return _on_the_graph(job)
    try:
        reduction = Reduction(snapshot(job.space.graph), job.budget, plain=True)
        deflate_every = int(reduction.trapped().any())
    except LimitReached as limit:
        return job.solution(Outcome.nothing(job.space.graph, str(limit)))
    small, bounds = reduction.small, reduction.fresh_bounds()
    states = numbers(is_decision(small.kind))
    reason = _iterate(job, small, bounds, states, reduction.initial, deflate_every, max_iterations)
    return job.solution(Outcome(reduction.graph, reduction.carried_back(bounds), reason))


def _build(job: Job) -> None:
    if not job.goal.is_probability:
        raise InputError(f"{job.method} is the paper's method for probabilities; for a reward use bvi, exact or brtdp")
    job.build()


def _on_the_graph(job: Job) -> Solution:
    """Iteration only approaches 0 and 1, so those thresholds are left to graph analysis."""
    return job.solution(solve_graph(job.space.graph, job.goal, job.budget, job))


def _with_sink(graph: Graph, budget: Budget) -> tuple[Graph, Bounds, Array]:
    """The paper takes states without a path to the target as its sink. Return the graph, bounds and other states."""
    graph = snapshot(graph)
    bounds, decides = initial_bounds(graph), is_decision(graph.kind)
    has_path = ~decides & (graph.kind != Kind.SINK.value)
    united = owned_by(graph, Kind.MAXIMIZER)
    attractor(united, numbers(decides), workspace(graph, budget.halt), has_path, NOTHING_FREE, bounds.choice.copy())
    bounds.of["upper"] = has_path
    return graph, bounds, numbers(decides & has_path)


def _iterate(
    job: Job, graph: Graph, bounds: Bounds, states: Array, initial: int, deflate_every: int, most: int | None
) -> str | None:
    """Repeat UPDATE until the goal is met. Otherwise return why not."""
    if most is not None:
        require_count("max_iterations", most, least=0)
    previous, work = Bounds(bounds.of.copy(), bounds.choice), workspace(graph, job.budget.halt)
    epsilon = 0.0 if job.goal.threshold else float(job.goal.epsilon)
    quiet_since = 0
    while job.goal.excess(bounds.of, initial) > 1:
        if reason := job.budget.spent() or (job.steps == most and f"the limit of {most} iterations was reached"):
            return reason
        if job.steps - quiet_since >= max(deflate_every, 1):
            return OUT_OF_PRECISION
        end = job.steps + 1 + job.steps // _SINGLE_STEPS
        run = Iterations(job.steps, end if most is None else min(end, int(most)), int(deflate_every), initial, epsilon)
        is_brief = (end - job.steps) * len(graph.successor) < 100_000
        job.steps, change, deflations = job.budget.run(
            iterate, graph, bounds, previous, states, work, run, brief=is_brief
        )
        job.deflations += deflations
        lower, upper = bounds.of[initial].item()
        quiet_since = job.steps if change > _HOPELESS * (upper - lower) else quiet_since
        job.report(lower, upper)
    return None
