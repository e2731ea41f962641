"""Files as people save them; the JSON and explicit formats; the builder; strategy files."""

import codecs
import gzip
import json
import re
from fractions import Fraction
from pathlib import Path

import jsonschema
import pytest

import ssg_env
from ssg_env import solvers
from tests.support.shared import SHARED, needs_shared

COIN = """// Pi\u00e8ce de monnaie
mdp
module coin
  side : [0..2];
  [toss] side=0 -> 1/3:(side'=1) + 2/3:(side'=2); // biased
endmodule
"""
HEADS = "Pmax=? [ F side=1 ]"
GAME = {
    "format": "ssg-game",
    "version": 1,
    "initial": "start",
    "labels": {"target": ["won"]},
    "states": {
        "start": {
            "player": "max",
            "actions": {"bet": [{"won": 0.1, "lost": 0.9}, {"won": "1/7", "lost": "6/7"}], "ask": "reply"},
        },
        "reply": {"player": "min", "actions": {"yes": "won", "no": "start"}},
        "won": {},
        "lost": {},
    },
}
SCHEMA = json.loads((Path(ssg_env.__file__).parent / "formats/game.schema.json").read_text())


def exact(*arguments, **options):
    return solvers.exact(ssg_env.load(*arguments, **options)).exact


SAVERS = {
    "utf-8 with a mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be with a mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le without one": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "non-breaking spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("how", SAVERS)
def test_files_as_people_save_them(write, how):
    save = SAVERS[how]
    assert exact(write(save(COIN), "coin.txt"), props=write(save(f"// \u00e9\n{HEADS}\n"), "p")) == Fraction(1, 3)
    assert exact(write(save(json.dumps(GAME, indent=1)), "game")) == Fraction(1, 7)
    write(save('0="init" 1="goal"\n0: 0\n1: 1\n'), "chain.lab")
    assert exact(write(save("# \u00e9\n3 2\n0 1 0.25\n0 2 0.75\n"), "chain.tra"), 'P=? [ F "goal" ]') == Fraction(1, 4)


def test_a_property_is_shown_on_one_line_with_plain_spaces(write):
    assert ssg_env.load(write(COIN), "Pmax=?\u00a0[ F // heads\n  side=1 ]").property == HEADS


def test_non_breaking_spaces_of_a_legacy_code_page(write):
    assert exact(write(COIN.replace(" ", "\u00a0").encode("cp1252")), HEADS) == Fraction(1, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "from a newer ssg-env"),
        ('"ssg-game"', '"other"', "not a game file"),
        ('"initial": "start"', '"initial": "strat"', "did you mean 'start'"),
        ('"labels"', '"lables"', "did you mean 'labels'"),
        ('"no": "start"', '"no": "begin"', "state 'reply', action 'no': unknown state 'begin'"),
        ('"no": "start"', '"yes": "start"', "'yes' occurs twice"),
        ('"no": "start"', '"no": 3', "expected a state's name"),
        ("0.9", "0.8", "sum to 0.9"),
        ("0.9", "-0.9", "not between 0 and 1"),
        ("0.9", "NaN", "not a probability"),
        ("0.9", "1e99999999", "not a probability"),
        ("6/7", "6/0", "not a probability"),
        ('"player": "min"', '"player": "mini"', "did you mean 'min'"),
        ('"player": "min", ', "", "needs a player"),
        ('"lost": {}}}', '"lo', "truncated"),
        ('"won": {},', '"won": {} ', "not valid JSON"),
        ('"won": {}', '"won": {"values": {"x": 1}}', "must have values for exactly x"),
    ],
)
def test_faults_in_json(write, old, new, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(write(json.dumps(GAME).replace(old, new), "game.json"))


@pytest.mark.parametrize(
    ("ending", "text", "message"),
    [
        ("tra", "3 2 3\n0 0 1 0.5\n0 0 2 0.5\n", "truncated"),
        ("tra", "3 1 1\n0 0 3 1\n", "x.tra:2:1: the state is 3"),
        ("tra", "3 1 1\n0 0 1 0,5\n", "'0,5' is not a probability"),
        ("tra", "3:2 2 2\n0:0 0 1 1\n0:1 1 1 1\n", "another player"),
        ("tra", "# Transitions (CTMC)\n3 1\n0 1 1\n", "ctmc"),
        ("tra", "999999999 0\n", "must be below"),
        ("lab", '0="goal"\n1: 0\n', 'no state has the label "init"'),
        ("lab", '0="init"\n0: 1\n', "numbers from the header"),
        ("sta", "(x)\n0:(0)\n1:(1)\n", "truncated"),
        ("sta", "(x)\n0:(0)\n1:(1)\n2:(1)\n", "the same values"),
    ],
)
def test_faults_in_explicit_files(write, ending, text, message):
    files = {"tra": "3 1 1\n0 0 1 1\n", "lab": '0="init"\n0: 0\n'} | {ending: text}
    paths = [write(content, f"x.{kind}") for kind, content in files.items()]
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(paths[0], "Pmax=? [ F false ]")


@needs_shared
def test_what_prism_games_exported():
    game = ssg_env.load(SHARED / "models/explicit/tied_loop.tra", '<<1>> Pmax=? [ F "goal" & s=2 ]')
    assert game.choices(0) == ["wait", "pass", "leave"] and solvers.exact(game).exact == Fraction(1, 4)


@pytest.mark.parametrize(
    ("name", "property", "constants"),
    [
        ("converging", None, {}),
        ("pig", None, {"goal": 8}),
        ("pig", '<<second>> Pmin=? [ !"lost" U<=5 "won" ]', {"goal": 8}),
        ("pursuit", '<<guard>> P>=1/3 [ G !"goal" ]', {"size": 3}),
        ("figure1", 'P<0.7 [ F "target" ]', {}),
    ],
)
def test_json_keeps_the_exact_game_and_its_property(tmp_path, name, property, constants):
    game = ssg_env.load(name, property, constants)
    ssg_env.export(game, tmp_path / "game.json.gz")
    jsonschema.validate(json.loads(gzip.decompress((tmp_path / "game.json.gz").read_bytes())), SCHEMA)
    copy = ssg_env.load(tmp_path / "game.json.gz")
    before, after = solvers.exact(game), solvers.exact(copy)
    assert (after.exact, after.holds, copy.coalition) == (before.exact, before.holds, game.coalition)
    assert solvers.certify(copy, before.strategy(), exact=True).exact["regret"] == 0


def test_explicit_files_keep_every_bit_of_a_double(tmp_path):
    game = ssg_env.load("pursuit", constants={"size": 3, "slip": "1/7"})
    ssg_env.export(game, tmp_path / "game.tra")
    copy = ssg_env.load(tmp_path / "game.tra", '<<1>> Pmax=? [ "allowed" U "target" ]')
    assert copy.variables == game.variables and repr(1 / 14) in (tmp_path / "game.tra").read_text()
    assert abs(solvers.exact(copy).exact - solvers.exact(game).exact) < 1e-15


def test_the_schema_accepts_the_example_and_not_a_misspelling():
    jsonschema.validate(GAME, SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(GAME | {"lables": {}}, SCHEMA)


def test_a_builder_with_variables():
    builder = ssg_env.GameBuilder()
    for coins in range(1, 4):
        builder.add(
            f"has {coins}", "max", {"bet": {f"has {coins + 1}": 0.4, f"has {coins - 1}": 0.6}}, values={"coins": coins}
        )
    for coins in (0, 4):
        builder.add(f"has {coins}", values={"coins": coins})
    game = builder.build("has 2", property="Pmax=? [ F coins=4 ]")
    assert solvers.exact(game).exact == Fraction(4, 13) and dict(game.state(0)) == {"coins": 2}


def test_a_strategy_file_fits_a_game_that_was_explored_in_another_order(tmp_path):
    game = ssg_env.load("pursuit", constants={"size": 4})
    solution = solvers.brtdp(game, seed=1)
    solution.strategy("min").save(tmp_path / "guard.json")
    fresh = ssg_env.load("pursuit", constants={"size": 4})
    strategy = ssg_env.Strategy.load(tmp_path / "guard.json", fresh)
    report = solvers.certify(fresh, strategy)
    assert report.player == "min" and report.guarantee.lower <= solution.upper and report.regret.upper < 3e-6
    strategy.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "guard.json").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 9'), "newer"),
        (lambda text: text.replace('["state"]', '["place"]'), r"variables \(place\) are not the game's"),
        (lambda text: text.replace('"e"', '"jump"'), "unknown action 'jump'"),
        (lambda text: text.replace('"e"', '"f"'), "has no action f"),
        (lambda text: text.replace('["q"', '["z"'), "'z' is no value"),
        (lambda text: text.replace('"rows"', '"lines"'), "lacks 'rows'"),
        (lambda text: text.replace('["q", 0]', '["q", 7]'), "damaged"),
    ],
)
def test_a_strategy_that_does_not_fit_is_refused(tmp_path, change, message):
    game, path = ssg_env.load("figure3"), tmp_path / "strategy.json"
    solvers.bvi(game).strategy().save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(ssg_env.InputError, match=message):
        solvers.certify(game, ssg_env.Strategy.load(path, game))


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(RuntimeError), ssg_env.runtime.files.atomic_write(path) as file:
        file.write(b"new")
        raise RuntimeError
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]
