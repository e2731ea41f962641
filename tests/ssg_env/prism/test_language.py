"""The meaning of PRISM models and properties, with values worked out by hand."""

import warnings
from fractions import Fraction

import pytest

import ssg_env
from ssg_env import solvers
from tests.support.small_games import contains

DUEL = """
smg
player attacker [shoot], [aim] endplayer
player defender [duck], [stand] endplayer
module duel
  phase : [0..3];
  [shoot] phase=0 -> 0.3 : (phase'=2) + 0.7 : (phase'=3);
  [aim]   phase=0 -> (phase'=1);
  [duck]  phase=1 -> 0.5 : (phase'=0) + 0.2 : (phase'=2) + 0.3 : (phase'=3);
  [stand] phase=1 -> 0.9 : (phase'=2) + 0.1 : (phase'=3);
endmodule
label "hit" = phase=2;
"""


@pytest.fixture
def value(write):
    def exact_value(text, property, **options):
        game = ssg_env.load(write(text), property, **options)
        exact = solvers.exact(game).exact
        assert contains(solvers.bvi(game), exact)
        assert contains(solvers.brtdp(ssg_env.load(write(text), property, **options), seed=0), exact)
        return exact

    return exact_value


@pytest.mark.parametrize(
    ("property", "expected"),
    [
        ('<<attacker>> Pmax=? [ F "hit" ]', "2/5"),
        ('<<1>>Pmax=?[F"hit"];', "2/5"),
        ('<<defender>> Pmin=? [ (F "hit") ]', "2/5"),
        ('<<attacker>> Pmin=? [ F "hit" ]', "3/10"),
        ('<<*>> Pmax=? [ F "hit" ]', "9/10"),
        ('<<>> Pmax=? [ F "hit" ]', "3/10"),
        ('Pmax=? [ F "hit" ]', "9/10"),
        ("<<attacker,2>> P max=? [ F phase=2 ]", "9/10"),
        ('<<defender>> Pmax=? [ G !"hit" ]', "3/5"),
        ('<<attacker>> Pmax=? [ (phase!=1) U ("hit") ]', "3/10"),
        ('<<attacker>> Pmax=? [ ((phase<2) U "hit") ]', "2/5"),
        ('<<attacker>> Pmax=? [ F<=0 "hit" ]', "0"),
        ('<<attacker>> Pmax=? [ F<=2 "hit" ]', "3/10"),
        ('<<attacker>> Pmax=? [ F<=1+2 "hit" ]', "7/20"),
        ('<<attacker>> Pmax=? [ F<4 "hit" ]', "7/20"),
        ("<<attacker>> Pmax=? [ F<0 true ]", "0"),
        ('<<attacker>> Pmax=? [ true U<=3 "hit" ]', "7/20"),
        ('<<defender>> Pmax=? [ G<=3 !"hit" ]', "13/20"),
        ('<<attacker>> Pmax=? [ F "init" ]', "1"),
        ('<<attacker>> Pmax=? [ F "deadlock" & !"hit" ]', "7/10"),
        ('"named": <<attacker>> Pmax=? [ G false ]', "0"),
    ],
)
def test_properties(value, property, expected):
    assert value(DUEL, property) == Fraction(expected)


@pytest.mark.parametrize("method", [solvers.bvi, solvers.exact, solvers.brtdp, solvers.bvi_paper])
@pytest.mark.parametrize(
    ("property", "holds"),
    [
        ('<<attacker>> P>=0.39 [ F "hit" ]', True),
        ('<<attacker>> P>0.4000000001 [ F "hit" ]', False),
        ('<<attacker>> P<0.31 [ F "hit" ]', True),
        ('P>=0.35 [ F "hit" ]', False),
        ('P<=0.95 [ F "hit" ]', True),
        ('<<defender>> P>=0.59 [ G !"hit" ]', True),
        ("P>=1 [ F phase>1 ]", True),
        ("P>0 [ G phase<2 ]", False),
    ],
)
def test_thresholds(write, method, property, holds):
    solution = method(ssg_env.load(write(DUEL), property))
    assert solution.holds is holds and solution.converged


def test_a_threshold_at_the_value_is_undecided_except_in_fractions(write):
    game = ssg_env.load(write(DUEL), '<<attacker>> P>=0.4 [ F "hit" ]')
    assert solvers.bvi(game).holds is None and not solvers.bvi(game).converged
    assert not solvers.bvi(game, all_states=True).converged and not solvers.vi(game).converged
    assert solvers.exact(game).holds is True


@pytest.mark.parametrize("method", [solvers.bvi, solvers.brtdp])
@pytest.mark.parametrize(("property", "holds"), [("P>0 [ F x=2000 ]", True), ("P>=1 [ F lost ]", False)])
def test_thresholds_0_and_1_are_decided_where_doubles_underflow(write, method, property, holds):
    text = "dtmc module m x : [0..2000]; lost : bool; [] !lost & x<2000 -> .5:(x'=x+1) + .5:(lost'=true); endmodule"
    assert method(ssg_env.load(write(text), property)).holds is holds


@pytest.mark.parametrize(
    "truth",
    [
        "-a^2 = 9",
        "2^a^2 = 512",
        "a - 1 - 1 = 1",
        "!a = 1",
        "a/2 = 1.5",
        "mod(-a, 5) = 2",
        "floor(-a/2) = -2 & ceil(-a/2) = -1",
        "round(-a/2) = -1 & round(a/2) = 2",
        "round(a - 3 + 0.49999999999999994) = 0",
        "min(a) = 3 & max(1, a, 2.5) = 3 & func(max, a, 7) = 7",
        "pow(a, 3) = 27 & pow(a + 1, 0.5) = 2 & log(a*a, a) = 2",
        "z = 0 | mod(a, z) = 1",
        "(z != 0 ? mod(a, z) : 4) = 4",
        "z = 1 => a = 0 => false",
        "(z = 0 <=> a = 3) = true",
        "a/z > 1e308 & -a/z < 0 & !(z/z = z/z) & !(z/z < 1) & !(z/z >= 1)",
        "1/(-z) > 0",
        "a * 0.1 != 0.3",
        "(true ? a : 0.5) / 2 = 1.5",
        "!b & (b ? false : true)",
        "u = 0 & u - 2147483647 < 0",
    ],
)
def test_expressions_mean_what_they_do_in_prism(value, truth):
    text = f"""mdp module m a : [0..5] init 3; z : [0..1]; b : bool; u : int; done : bool;
        [] {truth} -> (done'=true); endmodule"""
    assert value(text, "Pmax=? [ F done ]") == 1
    assert value(text, f"Pmax=? [ F done & ({truth}) ]") == 1


@pytest.mark.parametrize(
    ("probability", "expected"),
    [
        ("1 - 0.999999999999", "1/1000000000000"),
        ("1 - x * 0.333333333333", "1/1000000000000"),
        ("0.3 - x * 0.1", "0"),
        ("pow(0.1, x)", "1/1000"),
        ("pow(0.001, 1/x)", "1/10"),
        ("log(1000, 10) / 4 * (x/3)", "3/4"),
        ("pow(1/x, 0.5)", Fraction((1 / 3) ** 0.5)),
        ("x > 2 ? 1/x : 1/0", "1/3"),
    ],
)
def test_probabilities_are_exact(value, probability, expected):
    text = f"dtmc formula p = {probability}; module m x : [0..3] init 3; [] x=3 -> p:(x'=0) + 1-p:(x'=1); endmodule"
    assert value(text, "P=? [ F x=0 ]") == Fraction(expected)


def test_a_branch_of_probability_zero_is_not_evaluated(value):
    text = "mdp module m x : [0..2] init 2; [] x>0 -> (2-x)/2 : (x'=x+1) + x/2 : (x'=x-1); endmodule"
    assert value(text, "Pmax=? [ F x=0 ]") == 1


def test_renaming_is_simultaneous_and_follows_formula_expansion(value):
    text = """mdp
        const double mine = 0.25; const double yours = 0.75;
        formula ready = left=0 & right!=2;
        module one left : [0..2]; [go_left] ready -> mine:(left'=1) + 1-mine:(left'=2); endmodule
        module two = one [left=right, right=left, mine=yours, yours=mine, go_left=go_right] endmodule"""
    assert value(text, "Pmin=? [ F right=1 ]") == Fraction(3, 16)


def test_synchronisation_multiplies_and_blocks(write):
    text = """mdp global g : [0..1];
        module a x : [0..2]; [s] x=0 -> .5:(x'=1) + .5:(x'=2); [s] x=0 -> (x'=1)&(g'=1); [t] true -> true; endmodule
        module b y : [0..1]; [s] y=0 -> .2:(y'=1) + .8:true; [t] y=1 -> true; endmodule"""
    game = ssg_env.load(write(text), "Pmax=? [ F false ]")
    assert game.choices(0) == ["s", "s"]
    assert sorted(game.successors(0, 0).values()) == [0.1, 0.1, 0.4, 0.4]


def test_equal_successors_add_up_and_equal_choices_merge(write):
    text = """mdp module m x : [0..2];
        [a] x=0 -> 0.1:(x'=1) + 0.2:(x'=1) + 0.7:(x'=2);
        [a] x=0 -> 0.7:(x'=2) + 0.3:(x'=1);
        [a] x=0 -> 0.30000000000000000001:(x'=1) + 0.69999999999999999999:(x'=2);
        [b] x=0 -> 0.7:(x'=2) + 0.3:(x'=1); endmodule"""
    game = ssg_env.load(write(text), "Pmax=? [ F x=1 ]")
    assert game.choices(0) == ["a", "a", "b"] and len(game.successors(0, 0)) == 2


def test_a_dtmc_averages_its_choices(value):
    text = "probabilistic module m x : [0..2]; [] x=0 -> (x'=1); [] x=0 -> (x'=1); [c] x=0 -> (x'=2); endmodule"
    assert value(text, "P=? [ F x=1 ]") == Fraction(2, 3)


def test_unowned_choices_go_to_the_owner_of_the_others(value):
    text = """smg player good endplayer player bad [worse] endplayer
        module m x : [0..3]; [] x=0 -> (x'=1); [] x=1 -> (x'=2); [worse] x=1 -> .5:(x'=2) + .5:(x'=3); endmodule"""
    assert value(text, "<<good>> Pmax=? [ F x=2 ]") == Fraction(1, 2)


@pytest.mark.parametrize(
    ("initial", "low", "high"), [("min", "1/4", "1/4"), ("max", "3/4", "3/4"), ("uniform", "1/2", "1/2")]
)
def test_several_initial_states(value, initial, low, high):
    text = """dtmc module m x : [0..1000000000]; y : int; end : [0..2];
        [] end=0 -> (x-6)/4:(end'=1) + 1-(x-6)/4:(end'=2); endmodule
        init x>6 & x<10 & y=2*x & end=0 endinit"""
    assert value(text, "P=? [ F<=1 end=1 ]", initial=initial) == Fraction(low)
    assert value(text, "P=? [ G end!=2 ]", initial=initial) == Fraction(high)


def test_nearly_right_sums_are_rescaled_with_one_warning(write):
    text = "mdp module m x : [0..2];\n[] x=0 -> 0.499999:(x'=1) + 0.499999:(x'=2);\n[] x=1 -> .999999:true; endmodule"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solvers.exact(ssg_env.load(write(text), "Pmax=? [ F x=2 ]")).exact == Fraction(1, 2)
    assert [(item.category, ":2:1:" in str(item.message)) for item in caught] == [(ssg_env.ModelWarning, True)]


@pytest.mark.parametrize("given", [0.1, "0.1", "1/10", Fraction(1, 10), "1e-1"])
def test_constants_from_python(value, given):
    text = """const double p; const N; const bool on; const M = N + 1; rewards "r" true : 1; endrewards
        module m x : [0..M]; [] on & x=0 -> p:(x'=M) + 1-p:(x'=1); endmodule"""
    assert value(text, "Pmax=? [ F x=M ]", constants={"p": given, "N": 2, "on": True}) == Fraction(1, 10)


PROPERTIES = """
const int k; const int unused;
label "missed" = phase=3
"reward": <<attacker>> R{"time"}min=? [ F "hit" ]
"soon": <<attacker>> Pmax=?
    [ F<=k "hit" ] // a comment
<<1>> (P>=0.5 [ F "hit" ] & P>=0.5 [ F "missed" ]);
<<attacker>> Pmax=? [ F "missed" ]
filter(avg, Pmax=? [ F "hit" ])
"""


@pytest.mark.parametrize(
    ("choice", "expected"), [("soon", "7/20"), ("2", "7/20"), ("4", "7/10"), ('Pmin=? [ F "missed" ]', "1/10")]
)
def test_picking_from_a_properties_file(value, write, choice, expected):
    assert value(DUEL, choice, props=write(PROPERTIES, "all.props"), constants={"k": 3}) == Fraction(expected)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("reward", "has no rewards"),
        ("3", "multi-objective"),
        ("5", "filter 'avg'"),
        ("son", "'soon'"),
        (None, "5 properties"),
        ("2", "constant k"),
    ],
)
def test_refusals_of_a_properties_file(write, choice, message):
    with pytest.raises(ssg_env.InputError, match=message):
        ssg_env.load(write(DUEL), choice, props=write(PROPERTIES, "all.props"))


def test_long_expressions_within_the_limits(value):
    chain = "".join(f"x={n} ? {n + 1} : " for n in range(900))
    text = f"mdp module m x : [0..900]; [] {'|'.join(f'x={n}' for n in range(5000))} -> (x'={chain} 900); endmodule"
    assert value(text, "Pmax=? [ F x=900 ]") == 1
