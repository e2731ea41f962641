"""Measure, and rewrite the tables in docs/benchmarks.md."""

import argparse
import os
import re
from pathlib import Path

from benchmarks import (
    grids,
    horizons,
    learning,
    oracle,
    searching,
    shields,
    simulators,
    simultaneous,
    tables,
    throughput,
    verdicts,
)
from benchmarks.harness import Bench, warm_up
from ssg_env.runtime.files import write_text

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SECTIONS = {
    "machine": throughput.machine,
    "games": oracle.games,
    "mdps": oracle.mdps,
    "rewards": oracle.rewards,
    "grids": grids.grids,
    "mixing": grids.slow_mixing,
    "step-bounds": horizons.step_bounds,
    "horizon-growth": horizons.growth,
    "replays": horizons.replays,
    "further-verdicts": horizons.further_verdicts,
    "guarantee": oracle.price_of_the_guarantee,
    "certificates": oracle.certificates,
    "building": throughput.building,
    "tables": tables.tables,
    "simulators": simulators.simulators,
    "cross-check": simulators.cross_check,
    "simultaneous": simultaneous.solving,
    "simultaneous-learning": simultaneous.learning,
    "verdicts": verdicts.verdicts,
    "start": throughput.start_up,
    "brtdp": searching.explored_states,
    "huge": searching.huge_games,
    "environments": throughput.environments,
    "shields": shields.shares,
    "shielded": shields.curves,
    "learners": learning.learners,
    "tabular": learning.tabular_learners,
    "networks": learning.networks,
    "opponents": learning.opponents,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"by default all: {', '.join(SECTIONS)}")
    models = Path(os.environ.get("SSG_SHARED", "../shared")) / "models"
    parser.add_argument("--models", type=Path, default=models, help="the folder with instances.json")
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median of times")
    arguments = parser.parse_args()
    if strangers := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {strangers.pop()}")
    bench = Bench(arguments.models, arguments.repeats)
    warm_up()
    for name in arguments.sections or SECTIONS:
        try:
            text = SECTIONS[name](bench)
        except FileNotFoundError as missing:
            print(f"{name}: skipped, because {missing.filename} is missing\n")
            continue
        print(f"{name}\n{text}\n", flush=True)
        start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
        before, _, after = re.split(f"(?s)({start}.*{end})", PAGE.read_text(encoding="utf-8"))
        write_text(PAGE, f"{before}{start}{text}\n{end}{after}")


if __name__ == "__main__":
    main()
