"""Coverage-guided fuzzing of every reader: `make fuzz`. Anything but a clean refusal is a finding.

The first byte picks a reader, and the rest is its file.
"""

import contextlib
import gzip
import lzma
import os
import random
import re
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

from tests.support import ferry
from tests.support.ferry import DRN, PEXP, STORM

# numba cannot compile instrumented code, so the modules with kernels are left out.
_ROOT = Path(__file__).parents[2]
_COMPILED = ["ssg_env.runtime.jit", "ssg_env.runtime.numba_internals"] + [
    ".".join(("ssg_env", *path.relative_to(_ROOT).with_suffix("").parts[package == "ssg_env" :]))
    for package in ("ssg_env", "solvers")
    for path in (_ROOT / package).rglob("*.py")
    if re.search(rb"(?m)^@(kernel|inline|subroutine|overload)", path.read_bytes())
]
with atheris.instrument_imports(include=["ssg_env"], exclude=_COMPILED, enable_loader_override=False):
    import ssg_env
    from ssg_env import solvers
    from ssg_env.model.tasks import automaton

MODEL = """smg const int N = 2; const double p = 1/4; formula f = x < N; global g : bool init false;
player a m, [go] endplayer player b n, [stop] endplayer
module m x : [0..N] init 0; [go] f & !g -> p : (x'=min(x+1, N)) + 1-p : (g'=true); endmodule
module n = m [x=y, go=stop, p=q] endmodule const double q = pow(0.5, 2);
module o z : int; [] g & z<2 ? true : mod(z, 2)=3 => false -> (z'=floor(log(z+2, 2))); endmodule
label "won" = x=N; rewards "r" true : 1; endrewards"""
COSTS = """mdp const double p = 0.25; module m x : [0..3];
[go] x<3 -> p : (x'=x+1) + 1-p : true; [] x=1 -> (x'=0); endmodule
rewards "r" true : 1; [go] x>0 : -p/x; [] x=1 : pow(x, 2) - floor(x/3); endrewards
rewards x=2 : mod(x, 2); endrewards"""
CHAIN = "dtmc module m x : [0..3]; b : bool; [] x<3 -> x/3:(x'=x+1) + 1-x/3:(b'=!b); endmodule init x+1>2*x | b endinit"
PROPERTIES = """const k = 2; label "l" = state=1;
"n": <<1,minimizer>> P>=0.5 [ !"l" U<=k "target" ]
Pmin=? [ (G "init" | "deadlock") ];"""
QUERIES = [
    'Pmax>=0.5 [ !"deadlock" U[1,3] ("init" | (X F<=2 "delivered")) ]',
    '<<2>> Pmin=? [ ("init" W>1 "delivered") | (("init" R=2 true) <=> (G<3 !"init")) {!"delivered"}{max} ]',
    'filter(min, Rmin=? [ (F "delivered") & ("init" => X X true) ], "init" | "delivered")',
    'Rmax=? [ F{discount=0.5} "delivered" {"init"} ]',
    '<<1>> (R{1}/{1}>=1 [ S ] & P>0 [ G F E [ X "init" ] ])',
    '1 - max(Pmax=? [ F P<1 [ X "init" ] ], S=? [ "init" ])',
    '<<1>> R{"minutes"}min=? [ F "delivered" ]',
    "R{1}>=2.5 [ C<=3 discount=9/10 ]",
    "Rmax=? [ I=2 ]",
    "Rmax=? [ Cdiscount=0.5 ]",
]
LISTED = STORM | {name.replace("c.", "y."): text for name, text in ferry.CHAIN.items()}
COURIER = {"length": 1, "barriers": 1}
WORD = re.compile(rb'"[^"\n]*"|[0-9][0-9./]*|\w+|\s+|<=>|->|[<>!]=|=>|.', re.DOTALL)
ODD_VALUES = b'x true null [] {} "1/0" "" NaN'.split()
KINDS = [
    b"0 1 2 -1 0.5 1/3 1/0 0/0 2147483647 -2147483647 99999999999 1e308 1e999 1e-999 (-1.0)".split() + ODD_VALUES,
    b"+ - * / ^ < <= > >= = != & | => <=> ? :".split(),
    b"min max floor ceil round pow mod log int double bool P Pmin R Rmax Fc C I smg mdp dtmc".split(),
    b"X F G U W R ! P S E A filter state min max multi".split(),
]


def seeds(folder):
    game = ssg_env.load("figure3")
    ssg_env.export(game, folder / "game.json")
    ssg_env.export(ssg_env.load("pig", constants={"goal": 2}), folder / "values.json")
    ssg_env.export(game, folder / "game.tra")
    solvers.bvi(game).strategy().save(folder / "strategy")
    solvers.shield(game, "min", max_regret=0.01).save(folder / "shield")
    solvers.bvi(game).save_certificate(folder / "doubles")
    solvers.exact(game).save_certificate(folder / "fractions")
    files = {"game.json": 0, "values.json": 0, "game.tra": 2, "game.lab": 3, "game.sta": 4, "strategy": 5}
    files |= {"shield": 5, "doubles": 6, "fractions": 6, "costs.srew": 9, "costs.trew": 10}
    ssg_env.export(ssg_env.load("courier", constants=COURIER), folder / "costs.tra")
    texts = [
        (0, MODEL),
        (0, CHAIN),
        (1, PROPERTIES),
        (7, COSTS),
        (11, MODEL.replace("min(x+1, N)", "x+3")),
        (11, CHAIN.replace("x+1)", "x=2 ? -2 : x*2+1)")),
        (12, DRN),
        (12, PEXP),
        (12, DRN.replace("fuel time", "fuel ").replace('"far side"', "!(on)")),
        *enumerate(LISTED.values(), 13),
        (7, (Path(__file__).parents[1] / "stored/v2/game.json").read_text()),
        *((8, query) for query in QUERIES),
        *((kind, (folder / name).read_text()) for name, kind in files.items()),
    ]
    archives = [ferry.tar(files)[:1536] for files in ({"x.drn": DRN}, {"index.json": "{}", "a.bin": ""})]
    archives += [pack(ferry.tar({"x" * 101: DRN})) for pack in (gzip.compress, lzma.compress)]
    return [bytes([kind]) + text.encode() for kind, text in texts] + [bytes([12]) + data for data in archives]


def read(data, folder, game):
    kind, path = data[0] % (13 + len(LISTED)), folder / "input"
    path.write_bytes(data[1:])
    if kind == 0:
        solvers.bvi(ssg_env.load(path, "Pmax=? [ F false ]", initial="min"), max_states=20)
    elif kind == 1:
        solvers.bvi(ssg_env.load("figure3", "1" if len(data) % 2 else "2", props=path), max_states=20)
    elif kind <= 4:
        for number, ending in enumerate(("tra", "lab", "sta"), 2):
            (folder / f"input.{ending}").write_bytes(
                data[1:] if number == kind else (folder / f"game.{ending}").read_bytes()
            )
        solvers.bvi(ssg_env.load(folder / "input.tra", 'Pmax=? [ F "target" ]', initial="min"), max_states=20)
    elif kind == 5 and b"ssg-shield" in data:
        obedient = ssg_env.Shield.load(path, game).apply(ssg_env.UniformPolicy(game))
        assert solvers.certify(game, obedient).regret.lower <= 0.01
    elif kind == 5:
        solvers.certify(game, ssg_env.Strategy.load(path, game))
    elif kind == 6:
        verdict = solvers.check(game, path)
        assert verdict.lower * 10 <= 3 <= verdict.upper * 10
    elif kind == 7:
        ssg_env.load(path, "Rmax=? [ C<=3 ]", initial="min").build(max_states=20)
    elif kind == 8:
        ssg_env.load("courier", constants=COURIER, props=path).build(max_states=20)
    elif kind <= 10:
        for ending in ("tra", "lab", "srew", "trew"):
            is_input = ending == ("srew" if kind == 9 else "trew")
            (folder / f"paid.{ending}").write_bytes(data[1:] if is_input else (folder / f"costs.{ending}").read_bytes())
        ssg_env.load(folder / "paid.tra", "Rmax=? [ C ]").build(max_states=20)
    elif kind == 11:
        try:
            ssg_env.load(path, "Pmax=? [ F false ]", initial="min", loose_ranges=True).build(max_states=50)
        except ssg_env.InputError as error:
            assert "--loose-ranges" not in str(error)
    else:
        for number, (name, text) in enumerate(LISTED.items(), 13):
            (folder / name).write_bytes(data[1:] if number == kind else text.encode())
        if kind >= 13 + len(STORM):
            ssg_env.load(folder / "y.tra", "R=? [ C<=2 ]", initial="min").build(max_states=20)
            return
        for property in ('Pmax=? [ F "over" ]', "R{1}max=? [ C<=2 ]", "R{2}max=? [ C<=2 ]"):
            ssg_env.load(path if kind == 12 else folder / "x.tra", property, initial="min").build(max_states=20)


def mutate(data, most_bytes, seed):
    """Mostly swap a whole word for one of its kind, which gets further into a reader than a changed byte does."""
    chance, words = random.Random(seed), WORD.findall(data[1:])
    if not words or chance.random() < 0.3:
        return atheris.Mutate(data, most_bytes)
    at = chance.randrange(len(words))
    kind = next((kind for kind in KINDS if words[at] in kind), KINDS[0] if words[at][:1].isdigit() else words)
    other = chance.choice(chance.choice([kind, kind, words, chance.choice(KINDS)]))
    words[at] = chance.choice([other, other, other, b"", words[at] + other])
    return (data[:1] + b"".join(words))[:most_bytes]


def main():
    warnings.simplefilter("ignore", ssg_env.ModelWarning)
    automaton.MOST_WORK = 20_000  # Instrumented code would take minutes to reach the real limit.
    with tempfile.TemporaryDirectory() as scratch:
        folder, game = Path(scratch), ssg_env.load("figure3")
        corpus = Path(os.environ.get("SSG_CORPUS", folder / "corpus"))
        corpus.mkdir(exist_ok=True)
        for number, seed in enumerate(seeds(folder)):
            (corpus / f"seed-{number}").write_bytes(seed)

        def try_one(data):
            with contextlib.suppress(ssg_env.InputError):
                read(data or b"\0", folder, game)

        atheris.Setup([*sys.argv, "-max_len=2000", "-timeout=30", str(corpus)], try_one, custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
