"""How much BRTDP explores."""

import statistics
import tempfile

import ssg_env
from benchmarks.harness import SSG, Bench, check, measure, table
from ssg_env import solvers

SEEDS = range(20)

_ALSO = ("dice-10",)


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
