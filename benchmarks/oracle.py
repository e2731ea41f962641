"""BVI and certificates, beside other tools."""

from fractions import Fraction

from benchmarks.harness import Bench, check, table

_FOR_VI = ("investors3-10", "csma-3-4", "bigmec-10000", "manymecs-10000", "haddad-monmege-20", "consensus-4")
_FOR_CERTIFICATES = ("mdsm-1", "teamform-4", "avoid-10", "zeroconf-2", "soccer-15", "pursuit-20")


def games(bench: Bench) -> str:
    rows = []
    for name, row in bench.instances.items():
        if row["model"].startswith("games/"):
            ours, recorded = bench.solve(row), [row["seconds"][tool] for tool in ("prism_games", "authors_bvi")]
            best = min((seconds for seconds in recorded if seconds), default=None)
            lead = f"{best / ours.seconds:.1f}" if best else f"over {100 / ours.seconds:.0f}"
            others = [f"{seconds:.1f}" if seconds else "over 100" for seconds in recorded]
            rows.append([name, row["states"], ours.seconds, *others, lead, row.get("paper", {}).get("bvi_seconds")])
    row = bench.instances["investors3-10"]
    ours, storm = bench.race(bench.solve_command(row), bench.storm_command(row))
    headings = ["instance", "states", "ssg, s", "PRISM-games, s", "authors' BVI, s", "times as fast", "paper's BVI, s"]
    return (
        f"{table(headings, rows)}\n\nIn one run, `ssg` solves investors3-10 in {ours.seconds:.2f} s, and Storm builds "
        f"it in {storm.seconds:.2f} s."
    )


def mdps(bench: Bench) -> str:
    rows = []
    for name, row in bench.instances.items():
        if row["model"].startswith("mdps/"):
            ours, storm = bench.race(bench.solve_command(row), bench.storm_command(row, row["property"]))
            check(row, ours.output)
            times = [ours.seconds, storm.seconds, f"{storm.seconds / ours.seconds:.1f}"]
            paper = row.get("paper", {}).get("bvi_seconds", "") or ("timeout" if "paper" in row else None)
            rows.append([name, row["states"], *times, round(ours.megabytes), round(storm.megabytes), paper])
    return table(
        ["instance", "states", "ssg, s", "Storm, s", "times as fast", "ssg, MB", "Storm, MB", "paper's BVI, s"], rows
    )


def rewards(bench: Bench) -> str:
    rows = []
    for name, row in bench.listed("rewards.json").items():
        is_mdp = row["model"].startswith("mdps/")
        rivals = [bench.storm_command(row, row["property"])] if is_mdp else []
        ours, *storm = bench.race(bench.solve_command(row), *rivals)
        check(row, ours.output)
        recorded = row["cpu_seconds"].get("prism_games", "")
        recorded = "over 100" if recorded is None else str(recorded)
        rows.append(
            [name, row["states"], ours.seconds, round(ours.megabytes), recorded, storm[0].seconds if storm else None]
        )
    return table(["instance", "states", "ssg, s", "ssg, MB", "PRISM-games, CPU s", "Storm, s"], rows)


def price_of_the_guarantee(bench: Bench) -> str:
    rows = []
    for name in _FOR_VI:
        row = bench.instances[name]
        sound, classical = bench.race(bench.solve_command(row), bench.solve_command(row, "--method", "vi"))
        error = abs(classical.output["estimate"] - Fraction(row["value"]))
        rows.append(
            [
                name,
                sound.seconds,
                classical.seconds,
                sound.seconds / classical.seconds,
                f"{error:.0e}" if error > 1e-9 else "under 1e-09",
            ]
        )
    return table(["instance", "bvi, s", "vi, s", "ratio", "error of vi"], rows)


def certificates(bench: Bench) -> str:
    rows, instances = [], bench.instances | bench.listed("grids.json")
    for name in _FOR_CERTIFICATES:
        checked, megabytes = bench.check_certificate(instances[name])
        rows.append([name, checked.output["states"], megabytes, checked.seconds])
    return table(["instance", "states listed", "file, MB", "`ssg check`, s (one run)"], rows)
