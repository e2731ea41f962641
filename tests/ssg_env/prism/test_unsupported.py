"""The rest of PRISM's property language is refused by name, and the words of that language can still be names."""

import itertools
import re

import pytest

import ssg_env
from ssg_env.game import space_of
from ssg_env.model.fingerprint import fingerprint

MODEL = """smg player one [a] endplayer player two [b] endplayer const k = 1;
module m x : [0..2]; [a] x=0 -> (x'=1); [b] x=1 -> (x'=2); endmodule
label "done" = x=2; rewards "r" true : 1; endrewards rewards "c" true : 2; endrewards"""

UNSUPPORTED = {
    "neither co-safe": [
        "Pmax=? [ G F x=1 ]",
        "P>0 [ F G x=1 ]",
        "Pmax=? [ (F x=1) & (G x<2) ]",
        "P>0 [ G (x=0 => F x=1) ]",
    ],
    'until when a condition must hold, as in !"seen" U': ["Pmax=? [ (F (x=1 & (F x=2))) & (G x!=0) ]"],
    "not co-safe": ["Rmin=? [ G x<2 ]", "Rmin=? [ F G x=1 ]", "Rmin=? [ x=0 W x=1 ]"],
    "without parentheses": ["P>0 [ F x=1 & F x=2 ]", "P>0 [ !F x=1 | x=2 ]", "P>0 [ x=0 U x=1 U x=2 ]"],
    "on path formulas": ["P>0 [ (F x=1) = (F x=2) ]", "P>0 [ x=0 ? (F x=1) : (X x=2) ]"],
    "step bound on X": ["P>0 [ X<=2 x=1 ]"],
    "bounds on rewards": ['Pmax=? [ F{"r"}<=5 x=2 ]', 'Pmax=? [ F^{rew{"r"}<=5} x=2 ]'],
    "CTL": [
        "E [ F x=1 ]",
        'A [ G "done" ]',
        '"init" => E [ X x=1 ]',
        "filter(forall, A [ F x=1 ])",
        "P>0 [ F E [ X x=1 ] ]",
    ],
    "nested": [
        "Pmax=? [ F<=5 (<<2>> P>0 [ F<=0 x=2 ]) ]",
        "<<1>> Pmin=? [ F <<2>> P>=k/2 [ F<=1 x=2 ] ]",
        'Pmax=? [ x=0 U R{"r"}<5 [ C ] ]',
        "Pmax=? [ F x=2 {P>0 [ X x=1 ]} ]",
        "filter(max, Pmax=? [ F x=2 ], P<1 [ F x=1 ])",
    ],
    "steady-state": ["S=? [ x=1 ]", "S>0.5 [ x=1 ]", "P>0 [ F S<1 [ x=1 ] ]", "Smax=? [ x=1 ]"],
    "long-run averages": ["Rmax=? [ S ]", '<<1>> (R{"r"}>=0.5 [ S ])', "LRAmax=? [ x=1 ]", "Rmax=? [ LRA ]"],
    "expected times": ["Tmin=? [ F x=2 ]"],
    "multi-objective": [
        "multi(Pmax=? [ F x=1 ], P>=0.5 [ F x=2 ])",
        "<<1>> multi(Pmax=? [ F x=1 ], Rmin=? [ C ])",
        '<<1>> (R{"r"}>=0.33+k [ C ] & R{"c"}>=0.33 [ C ])',
        '<<1>> (R{"r"}/{"c"}<=1.0 - k [ S ] | R{"c"}/{"r"}<=0.25 [ S ])',
        '<<1>> ((P>=1 [ R(path){"r"}>=1 [ S ] ]) => (P>=1 [ F x=1 ]))',
    ],
    "equilibrium": [
        "<<one:two>>max=? (P[ F x=1 ] + P[ F x=2 ])",
        '<<1:2>>{corr,fair}min=? (R{"r"}[ C<=2 ] + R{"c"}[ C<=2 ])',
    ],
    "ratios": ['<<1>> R{"r"}/{"c"}max=? [ S ]', 'R{"r"}/{"c"}>=2 [ S ]'],
    "F0": ["Rmax=? [ F0 x=2 ]"],
    "after Fc": ["Rmax=? [ Fc X x=2 ]", "Rmax=? [ F{discount=0.9} F x=2 ]"],
    "this step bound": ["Rmax=? [ C>=2 ]", "Rmax=? [ C[1,2] ]", "Rmax=? [ Fc<=2 x=2 ]"],
    "a discount of 0": ["Rmax=? [ C{discount=0} ]"],
    "the filter": [
        f"filter({kind}, Pmax=? [ F x=1 ], x<2)" for kind in ("avg", "sum", "+", "first", "range", "argmin", "print")
    ],
    "in all states with a condition": ["filter(forall, P>0 [ F x=1 ])", "filter(min, P>0 [ F x=1 ])"],
    "on a threshold": ["P>0 [ F x=1 {x<2}{max} ]"],
    "range filter": ["Pmax=? [ F x=1 {x<2}{min}{max} ]"],
    "another filter": ["filter(min, filter(max, Pmax=? [ F x=1 ]))", "filter(min, Pmax=? [ F x=1 {x=0} ])"],
    "[[...]]": ["[[one]] Pmax=? [ F x=1 ]", "[[]] P>0 [ F x=1 ]", "[[*]] P>0 [ F x=1 ]"],
    "combinations": [
        "1 - Pmax=? [ F x=1 ]",
        "Pmax=? [ F x=1 ] / 2",
        "(<<1>> Pmax=? [ F x=1 ]) > 0.5",
        "!<<1>> P>0 [ F x=1 ]",
        "<<1>> !P>0 [ F x=1 ]",
        '"init" => P>0 [ F x=1 ]',
        "P>0 [ F x=1 ] ? 1 : 0",
        "Pmax=? [ F x=1 ] - Pmin=? [ F x=1 ]",
        "<<1>> P>0 [ F x=1 ] & <<2>> P>0 [ F x=2 ]",
        "max(0.5, Pmax=? [ F x=1 ])",
        "filter(max, 2 * Pmax=? [ F x=1 ], x<2)",
        "filter(max, Pmax=? [ F x=1 ] + 1, x<2)",
        "filter(max, Pmax=? [ F x=1 ], (x<2) & x>0) + 1",
    ],
    "without a P or R query": ["x+k", '"done"', "true", "filter(count, x<2)", 'filter(max, x, "done")'],
    "references to named": [
        '"first"',
        '1 - "first"',
        'Pmax=? [ F "first" ]',
        '<<1>> ("first" & "r")',
        'P>0 [ F x=1 {"first"} ]',
    ],
    "qualitative": ["<<1>> sure [ G x<2 ]", "<<1>> almost [ G F x=1 ]", "<<1>> limit [ F x=1 ]"],
    "options of an operator": ["P(exact)>0 [ F x=1 ]", '<<1>> R(path){"r"}>=1 [ S ]'],
    "two directions": ["Pmaxmin=? [ F x=1 ]", 'R{"r"}min max=? [ C ]', 'R{"r"}minmax=? [ C ]'],
    "HOA": ['Pmax=? [ HOA: { "task.hoa", "a" <- "done" } ]'],
    "conditional": ["Pmax=? [ F x=1 || F x=2 ]"],
    "quantile": ['quantile(max t, Pmax>0.5 [ F{"r"}<=t x=2 ])'],
    "compositional": ['comp("first", "r")'],
}


@pytest.mark.parametrize(
    ("name", "property"), [(name, each) for name, listed in UNSUPPORTED.items() for each in listed]
)
def test_each_is_refused_by_name_and_spoils_no_other(write, name, property):
    model = write(MODEL)
    props = write(f'"first": P>0 [ F x=1 ]\n{property}\n"r": R{{"r"}}max=? [ C<=2 ]', "all.props")
    with pytest.raises(ssg_env.InputError) as caught:
        ssg_env.load(model, "2", props=props)
    assert (
        re.match(r".*all\.props:2:\d+: .*not supported", str(caught.value))
        and name in str(caught.value).splitlines()[0]
    )
    assert ssg_env.load(model, "3", props=props).property == 'R{"r"}max=? [ C<=2 ]'


WORDS = [*"XFGUWRAESPCIT", "filter", "multi", "Pmax", "Fc", "discount", "sure", "HOA"]
PATHS = [
    "F n=1",
    "F x=n",
    "G n<=1",
    "F<=k n>0 & b",
    "n=1 U x=2",
    "n<=1 U<=2 b",
    "b U b",
    "F b",
    "G !b",
    "F (b)",
    "F n-1>0",
]
PATHS += ["X b", "b W n=1", "(X n<2) R b", "X X b", "F[1,2] n=0 {n=1 & !b}{min}", "b U -x<0", "F -n<0", "n -x<0 U b"]


@pytest.mark.parametrize("word", WORDS)
def test_the_words_of_the_language_can_be_names(write, word):
    def digest(query, names):
        model = "mdp const k=2; formula n = x; formula b = x=2; module m x : [0..2]; [] x<2 -> (x'=x+1); endmodule "
        model, query = (re.sub(r"\b[nb]\b", lambda m: names.get(m[0], m[0]), text) for text in (model, query))
        return fingerprint(space_of(ssg_env.load(write(model + "rewards true : 1; endrewards"), query)).problem)

    queries = [*(f"Pmax=? [ {path} ]" for path in PATHS), "Rmin=? [ F b ]", "Rmin=? [ F n=2 ]", "Rmin=? [ n<2 U b ]"]
    for query, name in itertools.product(queries, "nb"):
        if re.search(rf"\b{name}\b", query):
            assert digest(query, {name: word}) == digest(query, {}), (query, name)
