"""Storm's explicit files and DRN, and PRISM's .pexp. Each must give the game that the PRISM language gives."""

import gzip
import pickle
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.formats.explicit import columns
from tests.support.ferry import DRN, PEXP, STORM
from tests.support.shared import load_row, needs_shared, rows

SPELLINGS = {
    "as written": lambda text: text.encode(),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "spaces": lambda text: text.replace("\t", "  ").replace("\n", " \n\n").encode(),
    "no last line end": lambda text: gzip.compress(text.rstrip().encode()),
}


def exact(path, property):
    return solvers.exact(ssg_env.load(path, property)).exact


@pytest.mark.parametrize("how", SPELLINGS)
@pytest.mark.parametrize("files", [{"x.txt": DRN}, {"x": PEXP}, STORM], ids=["drn", "pexp", "storm"])
def test_one_game_in_each_format(write, files, how):
    path, *_ = [write(SPELLINGS[how](text), name) for name, text in files.items()]
    game = pickle.loads(pickle.dumps(ssg_env.load(path, f'Pmin=? [ F "{"far" if files is STORM else "far side"}" ]')))
    assert game.choices(0) == ["sail", "row"] and solvers.exact(game).exact == Fraction(1, 4)
    assert exact(path, 'R{"fuel"}max=? [ F "over" ]') == 3
    assert [exact(path, f'R{{2}}{wish}=? [ F "over" ]') for wish in ("min", "max")] == [0.5, Fraction(4, 3)]


@needs_shared
@pytest.mark.parametrize(
    "row",
    [row for row in rows("cases/properties.json") if not row["model"].endswith(".prism")],
    ids=lambda row: row["model"],
)
def test_shared_cases(row):
    assert abs(solvers.exact(load_row(row, "cases")).exact - Fraction(row["value"])) <= row.get("tolerance", 0)


def random_files(chance, is_dtmc):
    """A model in the PRISM language, and the same for Storm."""
    count, commands, items = chance.randint(1, 12), [], []
    drn, tra, lab, srew, trew = [], [], [], [], []
    for state in range(count):
        labels, paid = (
            " init" * (state == 0) + " goal" * (state % 3 == (count - 1) % 3),
            chance.choice(["0", "2", "1e-1"]),
        )
        drn.append(f"state {state} [{paid}]{labels}")
        lab.append(f"{state}{labels}")
        srew.append(f"{state} {paid}")
        items.append(f"s={state} : {paid};")
        for choice in range(1 if is_dtmc else chance.randint(1, 3)):
            weights, cost = chance.choice([["1"], ["0.3", "0.7"], ["1/7", "2/7", "4/7"]][:count]), chance.randint(0, 3)
            branches = list(zip(chance.sample(range(count), len(weights)), weights, strict=True))
            commands.append(f"[a{choice}] s={state} -> " + " + ".join(f"{p} : (s'={to})" for to, p in branches) + ";")
            items.append(f"[a{choice}] s={state} : {cost};")
            drn += [f"\taction {choice} [{cost}]", *(f"\t\t{to} : {p}" for to, p in branches)]
            start = state if is_dtmc else f"{state} {choice}"
            tra += (f"{start} {to} {p}" for to, p in branches)
            trew += (f"{start} {to} {cost}" for to, _ in branches)
    type, goal = "dtmc" if is_dtmc else "mdp", f'label "goal" = mod(s, 3)={(count - 1) % 3};'
    files = {
        "m.prism": [type, f"module m s : [0..{count}];", *commands, "endmodule", goal, "rewards", *items, "endrewards"],
        "m.drn": [f"@type: {type.upper()}", "@reward_models", " ", "@nr_states", str(count), "@model", *drn],
        "m.tra": [type, *tra],
        "m.lab": ["#DECLARATION", "init goal", "#END", *lab],
    }
    return {name: "\n".join(lines) + "\n" for name, lines in (files | {"m.srew": srew, "m.trew": trew}).items()}


@settings(max_examples=25)
@given(st.integers(), st.booleans())
def test_random_models_in_many_blocks(tmp_path_factory, seed, is_dtmc):
    folder, chance = tmp_path_factory.mktemp("random"), random.Random(seed)
    for name, text in random_files(chance, is_dtmc).items():
        (folder / name).write_text("".join(line + chance.choice([""] * 9 + [" "]) + "\n" for line in text.splitlines()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "_BLOCK", 40)
        for property in ('Pmin=? [ F<=3 "goal" ]', "Rmax=? [ Cdiscount=0.5 ]"):
            assert len({exact(folder / f"m.{ending}", property) for ending in ("prism", "drn", "tra")}) == 1


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (DRN, "MDP", "Markov Automaton", "markov automaton are not supported"),
        (DRN, "MDP", "SMG", "leaves out who moves"),
        (DRN, "MDP", "DTMC", "x:18:1: a state of a DTMC has one action"),
        (DRN, "@parameters\n", "@parameters\np q", "parametric"),
        (DRN, "rational", "double-interval", "double-interval are not supported"),
        (DRN, "0.25", "[0.2, 0.3]", "x:19:1: intervals"),
        (DRN, "0.25", "0,25", "x:19:1: '0,25' is not a probability"),
        (DRN, "0.25", "0.5", "sum to 1.25"),
        (DRN, "@nr_states", "@nr_state", "did you mean '@nr_states'"),
        (DRN, "2 : 0.75", "3 : 0.75", "x:20:1: the state is 3"),
        (DRN, "state 1", "state 2", "x:21:1: the states must be numbered"),
        (DRN, "\taction 0\n", "", "x:25:1: expected the state's first action"),
        (DRN, "\t\t1 : 1\n", "", "expected the action's first successor"),
        (DRN, "state 2", "state 2 !4", "x:24:1: expected a line"),
        (DRN, " init", "", 'label "init"'),
        (DRN, "[2, 0]", "[2]", "x:15:1: expected 2 rewards"),
        (DRN, "[2, 0]", "[inf, 0]", "x:15:1: 'inf' is not a finite reward"),
        (DRN, "fuel time", "fuel", "give each a name"),
        (PEXP, "(MDP)", "(IMDP)", "imdp are not supported"),
        (PEXP, "1: 2 3", "1: 2 4", "x:19:1: expected a row"),
        (PEXP, "0 0 1 2\n", "0 0 2 2\n", "x:30:1: the game has no such transition"),
        (PEXP, "# States", "# Labels", "the labels are given twice"),
        (PEXP, "# Transitions", "#\n3 4 6\n# Transitions", "before the first heading"),
    ],
    ids=lambda value: value[:20],
)
def test_faults(write, text, old, new, message):
    with pytest.raises(ssg_env.InputError, match=message):
        exact(write(text.replace(old, new, 1), "x"), 'R{"fuel"}max=? [ F "over" ]')


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.tra", "ctmc\n0 1 3\n", "ctmc are not supported"),
        ("x.tra", "mdp\n", "no transitions"),
        ("x.tra", "mdp\n0 1 0.5\n", "x.tra:2:1: expected a row"),
        ("x.lab", "#DECLARATION\ninit over\n0 init\n", "no #END"),
        ("x.lab", "#DECLARATION\ninit over\n#END\n0 innit\n", "x.lab:4:1: unknown label 'innit'"),
        ("x.lab", "#DECLARATION\ninit over\n#END\n3 init\n", "the state is 3"),
        ("x.fuel.state.rew", "3 2\n0 1\n", "promises 2 rewards"),
        ("x.fuel.tra.rew", "0 0 0 1\n", "same rewards"),
    ],
)
def test_faults_in_storm_s_files(write, name, text, message):
    path, *_ = [write(text, name) for name, text in (STORM | {name: text}).items()]
    with pytest.raises(ssg_env.InputError, match=message):
        exact(path, 'R{"fuel"}max=? [ F "over" ]')


def test_a_truncated_file_is_never_another_game(write):
    for text in (DRN, PEXP[: PEXP.index("0: 0")]):
        for end in (at for at, letter in enumerate(text[:-1]) if letter == "\n"):
            with pytest.raises(ssg_env.InputError):
                exact(write(text[:end], "x"), "Pmax=? [ F false ]")
    write(STORM["x.lab"], "x.lab")
    with pytest.warns(ssg_env.ModelWarning, match="truncated"):
        assert exact(write(STORM["x.tra"].removesuffix("2 0 2 1\n"), "x.tra"), 'Pmax=? [ F "deadlock" ]') == 0.75


@pytest.mark.parametrize(("names", "fuel"), [("fuel  ", 3), (" fuel ", Fraction(4, 3))])
def test_a_space_marks_storm_s_unnamed_rewards(write, names, fuel):
    path = write(DRN.replace("fuel time", names), "x.drn")
    assert exact(path, 'R{"fuel"}max=? [ F "over" ]') == fuel


def test_another_game_s_rewards_are_left_alone(write):
    path, *_ = [write(text, name) for name, text in (STORM | {"x.fuel.tra": ""}).items()]
    with pytest.raises(ssg_env.InputError, match="fuel"):
        exact(path, 'R{"fuel"}max=? [ F "over" ]')


@pytest.mark.parametrize(
    "content",
    ["a,b\n1,2\n", "# My module\n", "<?xml?>", '{"jani-version": 1}', "[tool]", STORM["x.tra"], b"\x89PNG\0\0\0\1\0"],
)
def test_a_file_in_no_known_format(write, content):
    with pytest.raises(ssg_env.InputError, match=r"no known format.*PRISM language.*JSON.*DRN.*\.pexp.*\.tra"):
        ssg_env.load(write(content), "Pmax=? [ F true ]")


def test_json_after_a_comment_is_still_json(write):
    with pytest.raises(ssg_env.InputError, match="1:1: not valid JSON"):
        ssg_env.load(write('// Mine\n{\n"format": "ssg-game"\n}'))


@pytest.mark.parametrize("name", ["x.drn", "x.pexp", "x.json", "x"])
def test_the_prism_language_goes_by_any_name(write, name):
    assert (
        exact(write("// @type: MDP\n// # Transitions\nprob p = 1; module m endmodule", name), "Pmax=? [ F p=1 ]") == 1
    )
