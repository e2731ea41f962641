"""How much BRTDP explores."""

import statistics
import tempfile
from typing import Any

import agents
import solvers
import ssg_env
from benchmarks.harness import SSG, Bench, check, measure, table

SEEDS = range(20)

_ALSO = ("dice-10",)
_FOR_OPTIONS = ("cloud-6", "dice-10", "leader-4", "wlan-6", "zeroconf-10", "firewire-220", "manymecs-1000")
_OPTIONS: list[dict[str, Any]] = [
    {},
    {"successors": "probability"},
    {"successors": "gap"},
    {"cut": "length"},
    {"deflate_every": 10},
]


def explored_states(bench: Bench) -> str:
    rows = []
    for name, row in bench.instances.items():
        if "paper" in row or name in _ALSO:
            runs = [measure(bench.solve_command(row, "--method", "brtdp", "--seed", str(seed))) for seed in SEEDS]
            for run in runs:
                check(row, run.output)
            explored, paper = sorted(run.output["explored"] for run in runs), row.get("paper", {})
            ours = [
                round(statistics.median(explored)),
                explored[-1],
                paper.get("brtdp_states"),
                row.get("plain_brtdp_states"),
            ]
            costs = [
                statistics.median(run.seconds for run in runs),
                round(statistics.median(run.megabytes for run in runs)),
            ]
            rows.append(
                [name, row["states"], *ours, *costs, paper.get("brtdp_seconds") or (paper and "timeout") or None]
            )
    headings = ["instance", "states", "explored", "worst seed", "paper", "plain BRTDP", "seconds", "MB", "paper, s"]
    return table(headings, rows)


def options(bench: Bench) -> str:
    def cell(name: str, settings: dict[str, Any]) -> str:
        solutions = [solvers.brtdp(bench.load(bench.instances[name]), seed=seed, **settings) for seed in SEEDS]
        assert all(solution.converged for solution in solutions)
        explored, seconds = (
            statistics.median(getattr(each, what) for each in solutions) for what in ("explored", "seconds")
        )
        return f"{explored:,.0f}; {1000 * seconds:.0f} ms"

    names = [" ".join(f"`{key}={value}`" for key, value in settings.items()) or "default" for settings in _OPTIONS]
    return table(
        ["instance", *names], [[name, *(cell(name, settings) for settings in _OPTIONS)] for name in _FOR_OPTIONS]
    )


def guides(bench: Bench) -> str:
    games = {name: bench.load(bench.instances[name]) for name in ("cloud-6", "dice-10", "leader-4")}
    games["pursuit"] = ssg_env.load("pursuit")
    rows = []
    for name, game in games.items():
        learned = agents.train(game, "maskable-ppo", steps=100_000, checkpoints=2).policy
        policies = [
            None,
            agents.make("greedy", game).strategy(),
            learned,
            solvers.bvi(game, all_states=True).strategy(),
        ]
        counts = ([solvers.brtdp(game, seed=seed, guide=guide).explored for seed in SEEDS] for guide in policies)
        rows.append([name, *(round(statistics.median(explored)) for explored in counts)])
    return table(["game", "no guide", "`greedy`", "`maskable-ppo`, 100,000 steps", "optimal strategy"], rows)


def huge_games(bench: Bench) -> str:
    row = bench.instances["firewire-220"] | {"constants": "deadline=800,delay=36"}
    with tempfile.TemporaryDirectory() as folder:
        solved = bench.solve(row, "--method", "brtdp", "--certificate", f"{folder}/proof.json")
        (checked,) = bench.race([*SSG, "check", *bench.arguments(row), f"{folder}/proof.json", "--json"])
    game = ssg_env.load("pursuit", constants={"size": 200, "start": 3, "fall": 0.1})
    dash = ssg_env.RulePolicy(game, lambda state: "west" if state["robot_x"] > state["robot_y"] else "south")  # type: ignore[operator]
    budget = ssg_env.runtime.limits.Budget()
    report = solvers.certify(game, dash, epsilon=1e-3)
    assert report.converged
    return (
        f"- firewire with deadline 800 (129,267,079 states): BRTDP explores {solved.output['explored']:,} states in "
        f"{solved.seconds:.2f} s, and `ssg check` accepts its certificate in {checked.seconds:.2f} s.\n"
        "- `pursuit` with `size=200,start=3,fall=0.1` (200⁴ pairs of cells, so over three billion states): the rule "
        f'"head straight for the corner" has the guarantee {report.guarantee:4} and the regret {report.regret:4}, '
        f"certified to 1e-3 in {budget.seconds:.0f} s (one run)."
    )
