"""Files as PRISM and Storm write them, and our exports as PRISM reads them."""

import gzip
import itertools
import lzma
import random
import re
import tarfile
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.runtime.files import read_source
from tests.support.ferry import CHAIN, DRN, STORM, tar
from tests.support.shared import ROOT, SHARED, needs_shared, rows

PACKINGS = {"": bytes, ".gz": gzip.compress, ".xz": lzma.compress}
FUEL = 'R{"fuel"}max=? [ F "over" ]'


def exact(path, property):
    return solvers.exact(ssg_env.load(path, property)).exact


def chain_value(write, changes):
    path, *_ = [write(text, name) for name, text in (CHAIN | changes).items()]
    return exact(path, "R=? [ C<=1 ]")


@pytest.mark.parametrize(
    ("rewards", "expected"),
    [
        ("3 2\n0 1 8\n0 2 8\n", 4),  # Only `walk` reaches 2, so the first row is its own too.
        ("3 1\n0 1 8\n", 4),  # `walk` has no reward there, so this is that of `ride`.
        ("3 3\n0 1 2\n0 1 8\n0 2 8\n", 5),
        ("3 3\n0 1 0\n0 1 8\n0 2 8\n", 4),
        ("3 1\n0 2 8\n", 3),
    ],
)
def test_a_reward_goes_to_one_of_a_dtmc_s_parallel_transitions(write, rewards, expected):
    assert chain_value(write, {"c.trew": rewards}) == expected


def test_rows_of_one_action_are_one_transition(write):
    assert chain_value(write, {"c.tra": "3 2\n0 1 0.25\n0 1 0.75\n", "c.trew": "3 1\n0 1 8\n"}) == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c.tra": "3 2\n0 1 0.25 a\n0 1 0.75 b\n", "c.trew": "3 1\n0 1 8\n"}, "c.trew:2:1: several actions"),
        ({"c.trew": "3 2\n0 1 7\n0 2 8\n"}, "c.trew:2:1: several actions"),
        ({"c.trew": "3 3\n0 1 1\n0 1 2\n0 1 3\n"}, "c.trew:4:1: an earlier row"),
        ({"c.tra": "3 1\n0 1 1\n", "c.trew": "3 2\n0 1 1\n0 1 2\n"}, "again with their actions"),
    ],
)
def test_rewards_that_fit_no_one_transition_are_refused(write, changes, message):
    with pytest.raises(ssg_env.InputError, match=message):
        chain_value(write, changes)


def random_chain(generator):
    """The transitions of one state as (target, action, probability), in PRISM's order."""
    actions, listed = "abcd"[: generator.randint(2, 4)], []
    for action in actions:
        weights = generator.choice([["1"], ["1/2", "1/2"], ["1/4", "3/4"]])
        targets = generator.sample(range(3), len(weights))
        listed += [(to, action, Fraction(p) / len(actions)) for to, p in zip(targets, weights, strict=True)]
    return sorted(listed)


def reward_rows(listed, costs):
    return tuple(f"0 {to} {costs[action]}\n" for to, action, _ in listed if costs[action])


def test_a_chain_is_refused_only_if_its_files_fit_different_rewards(write):
    """By brute force over all rewards of the actions for which PRISM would write the same rows."""
    outcomes = set()
    for seed in range(150):
        listed = random_chain(generator := random.Random(seed))
        possible = [dict(zip("abcd", costs, strict=True)) for costs in itertools.product([0, 1, 5], repeat=4)]
        written = reward_rows(listed, generator.choice(possible))
        fitting = [costs for costs in possible if reward_rows(listed, costs) == written]
        meanings = {tuple(sorted((to, p, costs[action]) for to, action, p in listed)) for costs in fitting}
        files = {
            "c.tra": f"3 {len(listed)}\n" + "".join(f"0 {to} {p} {action}\n" for to, action, p in listed),
            "c.trew": f"3 {len(written)}\n" + "".join(written),
        }
        outcomes.add(len(meanings) == 1)
        if len(meanings) == 1:
            assert chain_value(write, files) == sum(p * cost for _, p, cost in meanings.pop()), seed
        else:
            with pytest.raises(ssg_env.InputError, match="several actions"):
                chain_value(write, files)
    assert outcomes == {False, True}


def cells(path):
    return [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]


def value_as_prism_reads(folder, steps):
    """A choice has one reward, which must stand in a row for each of its targets. Player 0 maximizes."""
    (sizes, *listed), choices, rewards = cells(folder / "g.tra"), defaultdict(dict), defaultdict(dict)
    for start, choice, to, probability, *_ in listed:
        state, _, player = start.partition(":")
        choices[int(state), int(player or 0)].setdefault(choice, {})[int(to)] = float(probability)
    for state, choice, to, reward in cells(folder / "g.trew")[1:]:
        rewards[int(state), choice][int(to)] = float(reward)
    values = np.zeros(int(sizes[0].partition(":")[0]))
    for _ in range(steps):
        before, values = values, values.copy()
        for (state, player), own in choices.items():
            returns = []
            for choice, outcomes in own.items():
                paid = rewards[state, choice] or dict.fromkeys(outcomes, 0)
                (reward,) = set(paid.values())
                assert paid.keys() == outcomes.keys()
                returns.append(reward + sum(p * before[to] for to, p in outcomes.items()))
            values[state] = (min if player else max)(returns)
    return values[0]


@settings(max_examples=20)
@given(st.integers())
def test_prism_reads_the_same_value_from_rewards_of_outcomes(tmp_path_factory, seed):
    generator, builder, folder = random.Random(seed), ssg_env.GameBuilder(), tmp_path_factory.mktemp("export")
    for state in "abc":
        actions = {
            name: [(p, generator.choice("abcz"), generator.choice([0, 0, 2, -6])) for p in (0.25, 0.25, 0.5)]
            for name in ("0", "1")
        }
        builder.add(state, generator.choice(["max", "min"]), actions)
    builder.add("z")
    ssg_env.export(game := builder.build("a", horizon=3), folder / "g.tra")
    assert value_as_prism_reads(folder, 3) == solvers.exact(game).exact


def test_an_environment_is_exported_with_identifiers(tmp_path):
    ssg_env.export(game := ssg_env.from_env("FrozenLake-v1"), tmp_path / "g.tra")
    assert {name for row in cells(tmp_path / "g.tra") for name in row[4:]} == {"a0", "a1", "a2", "a3"}
    assert value_as_prism_reads(tmp_path, 100) == pytest.approx(solvers.bvi(game).lower, abs=1e-6)
    assert ssg_env.load(tmp_path / "g.tra", "Rmax=? [ C ]").choices(0) == ["0", "1", "2", "3"]


def test_names_that_prism_cannot_read_are_changed_and_restored(write, tmp_path):
    actions = ["0", "a0", "a0_0", "go left", "go-left", "max", "W", "\u2190", "\u2192", 'say "hi"\n', "", "_"]
    builder = ssg_env.GameBuilder()
    builder.add("s", "max", dict.fromkeys(actions, "t"), values={"x,y": 0, "S": 0}, rewards={"W": 2})
    builder.add("t", values={"x,y": 1, "S": 0})
    ssg_env.export(builder.build("s", labels={"far side": ["t"], "far_side": ["s"]}), tmp_path / "g.json")
    path = write(
        (tmp_path / "g.json").read_text().replace('"reward"', '"net gain"').replace('reward\\"', 'net gain\\"'),
        "g.json",
    )
    ssg_env.export(game := ssg_env.load(path), tmp_path / "g.tra")
    written = [row[4] for row in cells(tmp_path / "g.tra") if row[4:]]
    assert len(set(written)) == len(actions) and {"a0", "a0_0", "_"} < set(written)
    written += re.findall('"(.*?)"', " ".join(cells(tmp_path / "g.lab")[0]) + (tmp_path / "g.trew").read_text())
    written += cells(tmp_path / "g.sta")[0][0].strip("()").split(",")
    assert all(name.isidentifier() and name.isascii() for name in written) and not {"max", "W", "S"} & set(written)
    copy = ssg_env.load(tmp_path / "g.tra", '<<1>> R{"net gain"}max=? [ F "far side" ]')
    assert (copy.choices(0), copy.variables, solvers.exact(copy).exact) == (actions, game.variables, 2)


def test_comments_on_renaming_with_other_spaces_and_suffixes_in_capitals(write):
    write(CHAIN["c.lab"].replace("Renamed label", "Renamed\u00a0label\t"), "c.lab")
    assert exact(write(CHAIN["c.tra"], "c.TRA"), 'P=? [ F "the end" ]') == Fraction(3, 8)


def test_a_stored_export_with_changed_names():
    game = ssg_env.load(ROOT / "tests/stored/explicit-v2/game.tra", '<<1>> Rmax=? [ F "game over" ]')
    assert game.choices(0) == ["0", "give up"] and solvers.exact(game).exact == 2


@pytest.mark.parametrize(
    ("comment", "message"),
    [('# Renamed label "init" to end', "two labels one name"), ('# Renamed label "\\x" to end', "c.lab:1:17")],
)
def test_faults_in_the_comments_on_renaming(write, comment, message):
    with pytest.raises(ssg_env.InputError, match=message):
        chain_value(write, {"c.lab": f"{comment}\n{CHAIN['c.lab']}"})


@pytest.mark.parametrize("label", ["!(on)", "(x=1)", "<3", "{a}", "a[0]", "a:b", "\u00e9", '"!(x < 2)"', "[a]"])
@pytest.mark.parametrize("rewards", ["[0, 0] ", ""])
def test_any_label_in_drn(write, label, rewards):
    text = DRN.replace('[0, 0] "far side" over', f"{rewards}over {label}" if label == "[a]" else rewards + label)
    assert exact(write(text, "x.drn"), f'Pmin=? [ F "{label.strip(chr(34))}" ]') == Fraction(1, 4)


@pytest.mark.parametrize(("names", "fuel"), [("fuel ", 3), ("fuel\t", 3), (" fuel", Fraction(4, 3))])
def test_a_space_marks_prism_s_unnamed_rewards(write, names, fuel):
    assert exact(write(DRN.replace("fuel time", names), "x.drn"), FUEL) == fuel


@pytest.mark.parametrize("suffix", PACKINGS)
@pytest.mark.parametrize(
    "content",
    [DRN.encode(), tar({"../x.drn": DRN}), tar({"d": None, "d/._x": "\0", "d/" + "x" * 200: DRN}, tarfile.GNU_FORMAT)],
    ids=["plain", "tar", "folder"],
)
def test_packed_drn_is_read_in_memory(write, tmp_path, monkeypatch, suffix, content):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert exact(write(PACKINGS[suffix](content), f"here/packed.drn{suffix}"), FUEL) == 3
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["here", f"packed.drn{suffix}"]


@pytest.mark.parametrize("suffix", PACKINGS)
def test_the_limit_is_on_what_is_unpacked(write, suffix):
    def read(content):
        return read_source(write(PACKINGS[suffix](content)), most_bytes=2**20).text

    assert len(read(tar({"x": "a" * 2**20}))) == 2**20
    for content in (b"a" * (2**20 + 1), tar({"x": "a" * (2**20 + 1)}), tar({"x": "a"}) + bytes(2**21)):
        with pytest.raises(ssg_env.InputError, match="over the limit of 1 MB"):
            read(content)


@pytest.mark.parametrize("kind", [tarfile.REGTYPE, tarfile.GNUTYPE_SPARSE, b"?"])
def test_an_entry_that_claims_a_huge_size_is_refused_at_once(write, kind):
    entry = tarfile.TarInfo("._skipped")
    entry.size, entry.type = 2**70, kind
    with pytest.raises(ssg_env.InputError, match="over the limit"):
        read_source(write(entry.tobuf(tarfile.GNU_FORMAT)))


@pytest.mark.parametrize("suffix", PACKINGS)
def test_a_truncated_archive_is_refused(write, suffix):
    packed = PACKINGS[suffix](tar({"x.drn": DRN}))
    for end in (len(packed) // 2, len(packed) - 1) if suffix else (300, 700):
        with pytest.raises(ssg_env.InputError, match="truncated or damaged"):
            exact(write(packed[:end]), FUEL)


@pytest.mark.parametrize("suffix", PACKINGS)
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"index.json": "{}", "branch-to-target.bin": "\0"}, r"UMB.*--exportbuild model\.drn.*-exportmodel"),
        ({"a": None, "a/values.bin": "\0", "state-to-choices.bin": "\0", "index.json": "{}"}, "UMB"),
        (STORM, "several files; unpack it"),
        ({"folder": None}, "holds no file"),
        (dict.fromkeys(map(str, range(200))), "over 100 entries"),
    ],
)
def test_other_archives_are_told_what_they_are(write, suffix, files, message):
    with pytest.raises(ssg_env.InputError, match=message):
        exact(write(PACKINGS[suffix](tar(files)), "model"), FUEL)


@pytest.mark.parametrize("name", ["g.tra.xz", "g.json.xz"])
def test_exports_under_xz(tmp_path, name):
    ssg_env.export(ssg_env.load("figure3"), tmp_path / name)
    assert all(lzma.decompress(path.read_bytes()) for path in tmp_path.iterdir())
    assert exact(tmp_path / name, '<<1>> Pmax=? [ F "target" ]') == solvers.exact(ssg_env.load("figure3")).exact


@needs_shared
@pytest.mark.parametrize("row", rows("cases/interchange/files.json"), ids=lambda row: row["model"])
def test_shared_cases(row):
    assert exact(SHARED / "cases/interchange" / row["model"], row["property"]) == Fraction(row["value"])
