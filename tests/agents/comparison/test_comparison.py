"""Comparisons: their files, their logs, and running them anywhere."""

import base64
import csv
import io
import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.hparams import metadata as hparams

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.comparison.reward_axis import RewardAxis
from ssg_env.agents.comparison.table import as_csv
from tests.support.shared import ROOT
from tests.support.troublemakers import Crashing, Failing, Slow

NASTY = '=HYPERLINK("x")<script>alert(1)<b>&amp;$\\frac{$'


def small():
    return ssg_env.load("pursuit", constants={"size": 3})


def timeless(comparison):
    return [{key: value for key, value in run.items() if key != "seconds"} for run in comparison.runs]


def test_files_logs_and_doing_only_what_is_missing(tmp_path):
    comparison = agents.compare([small()], ["random", "brtdp"], tmp_path, seeds=2)
    assert json.loads((tmp_path / "results.json").read_text())["runs"] == comparison.runs
    rows = list(csv.DictReader((tmp_path / "results.csv").open()))
    assert [(row["agent"], row["seed"]) for row in rows] == [
        ("random", "0"),
        ("random", "1"),
        ("brtdp", "0"),
        ("brtdp", "1"),
    ]
    for run in comparison.runs:
        assert run["guarantee"]["lower"] <= run["against_optimal"]["upper"] <= run["value"]["upper"] + 1e-4
    assert "≥ 0." in str(comparison) and "http" not in (tmp_path / "report.html").read_text()

    events = EventAccumulator(str(tmp_path / "pursuit/brtdp/seed-1")).Reload()
    lower, upper, gap = (
        [event.value for event in events.Scalars(f"bounds/{name}")] for name in ("lower", "upper", "gap")
    )
    value = solvers.exact(small()).exact
    assert len(gap) > 10 and gap[0] == 1 and gap[-1] <= 1e-6 and max(lower) <= value <= min(upper)
    assert {"search/explored", "search/deflations", "certified/regret"} <= set(events.Tags()["scalars"])
    layout = layout_pb2.Layout.FromString(events.Tensors("custom_scalars__config__")[0].tensor_proto.string_val[0])
    assert layout.category[0].chart[0].margin.series[0].lower == "bounds/lower"
    content = events.PluginTagToContent("hparams")[hparams.SESSION_START_INFO_TAG]
    assert hparams.parse_session_start_info_plugin_data(content).hparams["agent"].string_value == "brtdp"

    progress = []
    more = agents.compare(
        [small()], ["random", "brtdp"], tmp_path, seeds=3, callback=lambda *done: progress.append(done)
    )
    assert progress == [(6, 7), (7, 7)] and more.runs[:2] == comparison.runs[:2]
    with pytest.raises(ssg_env.InputError, match="differ in their steps"):
        agents.compare([small()], ["brtdp"], tmp_path, steps=5)
    with pytest.raises(ssg_env.InputError, match="differ in their game"):
        agents.compare(["pursuit"], ["greedy"], tmp_path)


def test_a_long_run_gives_a_small_log(tmp_path):
    with agents.BoundsLogger(tmp_path) as logger:
        for step in range(0, 10**8, 1000):
            logger(solvers.Progress(0.0, 1 / (step + 1), step, step, 0, 0.0))
    assert EventAccumulator(str(tmp_path)).Reload().Scalars("bounds/gap")[-1].step == step
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 100_000


def test_processes_give_the_same_results_and_failures_cost_no_other_run(tmp_path):
    kinds, options = ["minimax-q", "brtdp", "a2c"], {"seeds": 2, "steps": 1024}
    here = agents.compare([small()], kinds, **options)
    apart = agents.compare([small()], [Failing, *kinds, Crashing], tmp_path, jobs=2, **options)
    assert timeless(apart) == timeless(here) and len(here.runs) == 6
    assert [(item["agent"], item["seed"]) for item in apart.failures] == [
        ("Failing", 0),
        ("Failing", 1),
        ("Crashing", 0),
        ("Crashing", 1),
    ]
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text() and "died" in str(apart)


def test_a_dask_worker_killed_midway_loses_and_doubles_nothing(tmp_path):
    def start(*arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT), "SLOW_AGENT_MARKS": str(marks)}
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        return subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], env=environment, cwd=elsewhere)

    def kill_a_busy_worker(*_):
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            for mark in list(marks.iterdir())[:1]:
                os.kill(int(mark.name), signal.SIGKILL)
                killed.append(mark)
            time.sleep(0.01)

    marks, elsewhere, file, killed = tmp_path / "marks", tmp_path / "elsewhere", tmp_path / "scheduler.json", []
    marks.mkdir(), elsewhere.mkdir()
    processes = [start("scheduler", "--port", "0", "--scheduler-file", str(file))]
    try:
        processes += [start("worker", "--scheduler-file", str(file), "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(scheduler_file=str(file), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        assert address.startswith("tcp://127.0.0.1:")
        options = {"seeds": 4, "steps": 500}
        remote = agents.compare(
            [small()], [Slow, "brtdp"], tmp_path / "out", scheduler=address, callback=kill_a_busy_worker, **options
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert killed and not remote.failures and not list(elsewhere.glob("**/run.json"))
    assert (tmp_path / "out/report.html").read_text().count("data:image/gif") == 2
    assert timeless(remote) == timeless(agents.compare([small()], [Slow, "brtdp"], **options))
    assert [len(list(folder.glob("events.*"))) for folder in (tmp_path / "out").glob("*/*/seed-*")] == [1] * 8


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_chart_counts_no_steps_if_nobody_learns(tmp_path):
    agents.compare("figure1", "random", tmp_path, seeds=1)
    encoded = (tmp_path / "report.html").read_text().partition("svg+xml;base64,")[2].partition('"')[0]
    texts = re.findall("<!-- (.*) -->", base64.b64decode(encoded).decode())
    assert " random" in texts and not [text for text in texts if re.fullmatch(r"steps|\d+m", text)]


def test_names_with_markup_stay_text(tmp_path):
    builder = ssg_env.GameBuilder(NASTY)
    builder.add("a", "max", {NASTY: "b", "other": "a"}, values={NASTY: 0})
    builder.add("b", values={NASTY: 1})
    agents.compare([builder.build("a", ["b"])], {NASTY: "brtdp", "../up": "random"}, tmp_path / "out", seeds=1)
    page = Page((tmp_path / "out/report.html").read_text())
    assert not page.tags & {"script", "b"} and page.text.partition("How each agent loses")[0].count(NASTY) == 2
    assert f"{NASTY} seed 0" in page.text and f"starts at {NASTY}=0" in page.text
    row = next(csv.DictReader((tmp_path / "out/results.csv").open()))
    assert row["game"] == row["agent"] == f"'{NASTY}"
    names = [str(Path(*path.parts[len(tmp_path.parts) :])) for path in tmp_path.rglob("*")]
    assert all(name.startswith("out") and not set(name) & set('<>="$\\&') for name in names)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_separator_makes_a_formula_of_a_name(separator):
    (run,) = agents.compare("figure1", "random", seeds=1).runs
    names = ["x;=1+1;", "x,=1+1,", "x\t@a", "x; +1", 'x;"-1"', "x\n=1", "x\r=1", ";;=1", "\t=1", "a-b;c"]
    text = as_csv({"runs": [run | {"game": game, "agent": agent} for game in ("plain", *names) for agent in names]})
    cells = [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip('" \t\r\n').startswith(("=", "+", "-", "@"))]
    assert "plain,a-b;c," in text


def test_a_cluster_without_workers_is_reported_and_awaited(monkeypatch):
    warned = []

    def start_a_worker(message, *_, **__):
        if "no workers" in str(message):
            warned.append(str(message))
            cluster.scale(1)

    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=0, processes=False, **options) as cluster:
        monkeypatch.setattr("warnings.warn", start_a_worker)
        comparison = agents.compare("figure1", "random", seeds=1, scheduler=cluster.scheduler_address)
        assert len(comparison.runs) == len(warned) == 1 and cluster.scheduler_address in warned[0]


def test_runs_of_another_game_are_not_taken_over_when_a_kill_left_no_value(tmp_path):
    agents.compare({"game": ssg_env.load("figure1")}, "random", tmp_path, seeds=1)
    shutil.rmtree(tmp_path / "game/bvi")
    with pytest.raises(ssg_env.InputError, match="differ in their game"):
        agents.compare({"game": ssg_env.load("figure3")}, "random", tmp_path, seeds=1)
    assert len(agents.compare({"game": ssg_env.load("figure1")}, "random", tmp_path, seeds=1).runs) == 1


@pytest.mark.parametrize("others", [[], [-math.inf, math.inf]])
def test_an_axis_of_nearly_equal_numbers_has_different_ticks(others):
    numbers = [7.93, 7.93 + 1e-12, *others]
    axis, chart = RewardAxis(numbers, 7.93), Figure().subplots()
    chart.plot([*map(axis, numbers)])
    axis.label(chart)
    ticks = [float(label.get_text().replace("∞", "inf")) for label in chart.get_yticklabels()]
    assert len({f"{tick:.3}" for tick in ticks}) == len(ticks) > 2
