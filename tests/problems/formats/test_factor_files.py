"""CNF, WCNF, UAI, and OPB and chook files of any order."""

import contextlib
import gzip
import itertools
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import TableModel
from hypothesis import given, settings
from hypothesis import strategies as st

import lit_anneal
from lit_anneal import InputError, InputWarning, solve

CNF = "c a comment\np cnf 5 4\n1 -2 3 0\n-1 -3\n  4 0 2 2 0\n-4 4 0\n%\n0\n"
WCNF = "p wcnf 4 4 9223372036854775807\n9223372036854775807 1 2 3 0\n5 -1 0\n7 -2 4 0\n2 -3 0\n"
NEW_WCNF = "c the same\nh 1 2 3 0\n5 -1 0\n7 -2 4 0\n2 -3 0\n"
UAI = "MARKOV\n3\n2 3 2\n3\n1 0\n2 2 1\n3 0 1 2\n\n2\n1 3\n6\n1 2 0\n3 4e1 5\n12\n1 2 3 4 5 6 7 8 9 1 2 3\n"
OPB = """* #variable= 4 #constraint= 2
min: -3 x1 x2 ~x3 +2 x2 x3 x4 -1 x4 +1 x1 ~x1 x2;
+1 x1 x2 x4 +1 x3 >= 1;
+2 x1 +1 ~x4 <= 2;
"""


def load(text, suffix, **options):
    Path(f"model.{suffix}").write_text(text)
    return lit_anneal.load(f"model.{suffix}", **options)


def assert_energy_is(problem, energy):
    states = problem.hamiltonian.space.all()
    expected = [energy(*values) for values in problem.values(states).tolist()]
    np.testing.assert_allclose(problem.energy(states), expected, atol=1e-12)


def test_cnf_counts_the_unsatisfied_clauses():
    problem = load(CNF, "txt")
    assert list(problem.labels) == [1, 2, 3, 4, 5] and problem.objective_name == "unsatisfied clauses"
    assert_energy_is(problem, lambda a, b, c, d, e: (not (a or not b or c)) + (a and c and not d) + (not b))
    assert load("p cnf 2 2\n1 -2 0\n0\n", "cnf").hamiltonian.kind == "pairwise"


@pytest.mark.parametrize(
    ("text", "suffix", "hard"),
    [
        (WCNF, "wcnf", math.inf),
        (NEW_WCNF, "wcnf", math.inf),
        (NEW_WCNF, "txt", math.inf),
        (WCNF.replace(" 9223372036854775807\n9223372036854775807", "\n11"), "cnf", 11),
        (WCNF.replace("\n9223372036854775807", "\n4398046511104"), "wcnf", 2**42),
    ],
)
def test_the_dialects_of_wcnf(text, suffix, hard):
    assert_energy_is(
        load(text, suffix),
        lambda a, b, c, d: (0 if a or b or c else hard) + 5 * a + 7 * (b and not d) + 2 * c,
    )


def test_huge_weights_do_not_hide_small_ones():
    with pytest.warns(InputWarning, match=r"2\^53"):
        problem = load(f"{2**62} 1 2 0\n2 -1 0\n1 -2 0\n", "wcnf")
    for protocol in ("exact", "search"):
        assert solve(problem, protocol=protocol).assignment == {1: 0, 2: 1}


def test_hard_clauses_are_reported_by_line():
    problem = load("h 1 2 0\nh -1 0\n3 1 0\nh -2 0\n", "wcnf")
    for protocol, status in (("exact", "infeasible"), ("search", "infeasible"), ("sa", "unknown")):
        result = solve(problem, protocol=protocol)
        assert (result.status, result.feasible, result.best_objective) == (status, False, 0)
        assert result.violated == {"the clause on line 2": 1} and "line 2" in result.summary()


def uai_text(model, is_logarithm):
    tables = [-table if is_logarithm else np.exp(-table) for _, table in model.factors]
    lines = ["BAYES", len(model.sizes), *model.sizes, len(tables)]
    lines += [" ".join(map(str, [len(scope), *scope])) for scope, _ in model.factors]
    return "\n".join(map(str, lines + [" ".join(map(str, [own.size, *own.flat])) for own in tables]))


@pytest.mark.parametrize("suffix", ["uai", "LG"])
@pytest.mark.parametrize(("most_states", "arity", "zeros"), [(2, 2, 0), (4, 3, 0.1)])
@pytest.mark.parametrize(
    "evidence", ["", "0", "1\n0\n", "2 3 1 0 0\n", "1\n2 3 1 0 0", "5 0 0 1 0 2 0 3 1 4 1"]
)
def test_a_uai_model_is_the_product_of_its_factors(suffix, most_states, arity, zeros, evidence):
    model = TableModel(4, 5, most_states, zeros, 6, arity)
    Path(f"model.{suffix}.evid").write_text(evidence)
    problem, words = load(uai_text(model, suffix == "LG"), suffix), [*map(int, evidence.split())]
    pairs = words[2 - len(words) % 2 :]
    model.energies[(model.states[:, pairs[::2]] != pairs[1::2]).any(1)] = np.inf
    answer = solve(problem, protocol="exact", final_temperature=1).instances[0]
    if model.energies.min() == np.inf:
        assert answer.status == "infeasible"
        return
    assert answer.labels == list(range(5)) and answer.thermal.log_z == pytest.approx(model.log_z(1))
    np.testing.assert_allclose(np.concatenate(answer.marginals), model.marginals(1), atol=1e-12)
    assert (problem.hamiltonian.kind == "pairwise") == (most_states == 2 and len(pairs) < 10)


def test_evidence_is_found_beside_a_compressed_file():
    Path("model.uai.gz").write_bytes(gzip.compress(UAI.encode()))
    Path("model.evid").write_text("1 1 2")
    assert solve("model.uai.gz", protocol="exact").assignment[1] == 2


def test_an_entry_below_float64_is_not_a_zero():
    problem = load("MARKOV 1 3 1 1 0 3 1e-400 0.0 1", "uai")
    assert_energy_is(problem, lambda x: [400 * math.log(10), math.inf, 0][x])


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("1 3 0", "an observed variable must be"),
        ("1\n1 0 2", "line 2: the value of variable 0 must be"),
        ("2 0 0 0 1", "observed with two values"),
        ("2\n1 0 1\n0", "one sample of evidence"),
        ("1 0 1 1 1", "follows the evidence"),
        ("2 0 1 1", "one sample of evidence"),
        ("3 0 1", "truncated"),
    ],
)
def test_bad_evidence_is_refused(evidence, message):
    Path("model.uai.evid").write_text(evidence)
    with pytest.raises(InputError, match=f"evid, .*{message}"):
        load(UAI, "uai")


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_opb_products_of_any_length(sense, is_wide, monkeypatch):
    monkeypatch.setattr("lit_anneal.problems.programs.products._MOST_TABULATED", 0 if is_wide else 12)
    values = [
        -3 * a * b * (1 - c) + 2 * b * c * d - d
        for a, b, c, d in itertools.product((0, 1), repeat=4)
        if a * b * d + c >= 1 and 2 * a + 1 - d <= 2
    ]
    problem = load(OPB.replace("min", sense), "opb")
    result = solve(problem, protocol="search", keep_best=16)
    assert (problem.constraints is not None) == is_wide and result.status == "optimal"
    assert [each["objective"] for each in result.instances[0].alternatives] == sorted(
        values, reverse=sense == "max"
    )


@pytest.mark.parametrize("vartype", [None, "binary"])
def test_chook_terms_of_any_order(vartype):
    problem = load(
        "0\t1\t2\t-1.5\n1\t3\t2\n0\t1\t2\t4\t0.5\n2\t1\t0\t1\n3\t-1\n7\n",
        "txt",
        format="chook",
        vartype=vartype,
    )
    assert_energy_is(
        problem, lambda a, b, c, d, e: -0.5 * a * b * c + 2 * b * d + 0.5 * a * b * c * e - d + 7
    )


@pytest.mark.parametrize(
    ("text", "suffix", "old", "new", "message"),
    [
        (CNF, "cnf", "5 4", "5 5", "declares 5 clauses, and has 4; is it truncated"),
        (CNF, "cnf", "5 4", "5 3", "declares 3 clauses, and has 4"),
        (CNF, "cnf", "5 4", "3 4", "line 5: the variable 4 is beyond the 3"),
        (CNF, "cnf", "5 4", "99999999999 4", "line 2: .*beyond the limit"),
        (CNF, "cnf", "4 0\n%\n0", "4", "does not end with 0"),
        (CNF, "cnf", "1 -2", "1 -2.5", "line 3: expected a literal.*-2.5"),
        (CNF, "cnf", "1 -2", "1 -0", "line 3: expected a literal"),
        (CNF, "cnf", "1 -2", "y1 -2", "line 3: expected a literal"),
        (CNF, "cnf", "%\n0", "%\n1 0", "follows the closing"),
        (CNF, "cnf", "p cnf 5 4\n", "", "line 2: expected 'p cnf"),
        (WCNF, "wcnf", "5 -1", "5x -1", "line 3: expected a weight"),
        (WCNF, "wcnf", "5 -1", "9223372036854775806 -1", "more digits than float64"),
        (NEW_WCNF, "wcnf", "5 -1 0", "5 -1", "line 3: the clause does not end"),
        (NEW_WCNF, "wcnf", "5 -1 0", "5 -99999999999 0", "the limit"),
        (UAI, "uai", "2 3 2\n", "2 0 2\n", "line 3: the domain size of variable 1"),
        (UAI, "uai", "4e1", "-4", "line 13: .*logarithms belong in a .LG file"),
        (UAI, "uai", "4e1", "4_1", "line 13: factor 1 has the entry"),
        (UAI, "LG", "4e1", "inf", "line 13: .*finite logarithm"),
        (UAI, "uai", "\n6\n", "\n4\n", "factor 1 needs 6 entries"),
        (UAI, "uai", "\n12\n", "\n99999999999\n", "the table size of factor 2"),
        (UAI, "uai", "1 2 3\n", "1", "truncated"),
        (UAI, "uai", "1 2 3\n", "1 2 3 9", "follows the last table"),
    ],
)
def test_damage_is_named(text, suffix, old, new, message):
    with pytest.raises(InputError, match=message):
        load(text.replace(old, new), suffix)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(
        [(CNF, "cnf"), (WCNF, "wcnf"), (NEW_WCNF, "wcnf"), (UAI, "uai"), (UAI, "LG"), (OPB, "opb")]
    ),
    st.integers(0, 130),
    st.integers(0, 4),
    st.text("0123456789 \n-+.eh%pcx~;٣", max_size=4),
)
def test_any_damage_gives_a_model_or_a_message(sample, place, length, text):
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        problem = load(sample[0][:place] + text + sample[0][place + length :], sample[1])
        assert not np.isnan(problem.energy(problem.hamiltonian.space.random(1, np.random.default_rng(0))))
