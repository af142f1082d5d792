"""LP, MPS, OPB and CQM files: what they mean, what is refused, and what other programs write."""

import contextlib
import gzip
import itertools
from pathlib import Path

import dimod
import numpy as np
import pyscipopt
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import lit_anneal
from lit_anneal import InputError, InputWarning, solve

INF = np.inf

LP = r"""\* every form that is read *\
MAXIMISE
 gain: 3 go[a,1] + 2.5e0inflow - - x(1)
   - [ 4 n ^ 2 + 2 n * x(1) ] / 2 + 7
Subject to:
 bounds: 1 <= go[a,1] + 2 inflow + 1 =< 6
 st: n - x(1) <= 4
 - n > -2
 on: x(1) = 0 -> n = 1
 round: 6 >= [ n^2 ] + n
Bounds
 1 <= go[a,1] <= 1
 -infinity <= n <= 3
 inflow free
Binaries
 go[a,1] x(1)
General n
End
"""
MPS = """OBJSENSE
    MAX
NAME          every form
ROWS
 N  gain
 G  bounds
 L  st
 L  row3
 E  on
 L  round
COLUMNS
    M1        'MARKER'                 'INTORG'
    go[a,1]   gain      3              bounds    1
    x(1)      gain      1              st        -1
    n         st        1              row3      1
    n         on        1              round     1
    M2        'MARKER'                 'INTEND'
    inflow    gain      2.5            bounds    2
RHS
    B         gain      -7             st        4
    B         row3      2              on        1
    B         round     6
RANGES
    R         bounds    -5
BOUNDS
 FX BND       go[a,1]   1
 MI BND       n
 UP BND       n         3
 FR BND       inflow
QUADOBJ
    n         n         -4
    n         x(1)      -1
QCMATRIX      round
    n         n         1
INDICATORS
 IF on        x(1)      0
ENDATA
"""
OPB = """* #variable= 4 #constraint= 2
min: +2 x1 -3 ~x2 x3 +1 ~x1 ~x3 ;
+1 x1 +2 ~x2
>= 2;
1 x2 -1 x3 x1 = 0 ;
"""
TEXTS = {"lp": LP, "mps": MPS, "opb": OPB}


def load(text, suffix):
    Path(f"model.{suffix}").write_text(text)
    return lit_anneal.load(f"model.{suffix}")


def spaced(text):
    return text.replace("inflow", "in flw").replace("row3", "r  3")


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        (LP, "lp"),
        (MPS, "mps"),
        (MPS, "txt"),
        (spaced(MPS), "mps"),
        (MPS.replace("QUADOBJ\n", "QMATRIX\n    x(1) n -1\n"), "mps"),
    ],
)
def test_lp_and_mps_mean_what_is_written(text, suffix):
    problem = load(text, suffix)
    program = problem.constraints
    assert (program.least.tolist(), program.most.tolist()) == ([1, -INF, -INF, 0], [1, INF, 3, 1])
    for flow, n, x in itertools.product([-1, -0.5, 2, 2.5], range(-4, 4), (0, 1)):
        (energy,), (missed,) = program.evaluate(np.array([[1, flow, n, x]]))
        assert problem.objective(energy) == 3 + 2.5 * flow + x - 2 * n * n - n * x + 7
        obeyed = [1 <= 2 + 2 * flow <= 6, n - x <= 4, n <= 2, x == 1 or n == 1, n * n + n <= 6]
        assert (missed == 0).tolist() == obeyed
    assert solve(problem, protocol="search").best_objective == pytest.approx(16)


def test_opb_means_what_is_written():
    Path("model.opb.gz").write_bytes(gzip.compress(OPB.encode()))
    program = lit_anneal.load("model.opb.gz").constraints
    for a, b, c in itertools.product((0, 1), repeat=3):
        (energy,), (missed,) = program.evaluate(np.array([[a, b, c, 0]]))
        assert energy == 2 * a - 3 * (1 - b) * c + (1 - a) * (1 - c)
        assert (missed == 0).tolist() == [a + 2 * (1 - b) >= 2, b == a * c]


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("lp", "- n > -2", "n >= 2 inflow", "line 8: 'inflow' follows the right-hand side"),
        ("lp", "- n > -2", "n >= inflow", "line 8: expected a number, not 'inflow'"),
        ("lp", "- n > -2", "n inflow >= 2", "line 8: expected a sign"),
        ("lp", "- n > -2", "1,5 n >= 2", "line 8: expected a sign"),
        ("lp", "- n > -2", "1 <= n >= 2", "line 8: the two sides"),
        ("lp", "- n > -2", "9007199254740993 n >= 2", "line 8: .* more digits than float64"),
        ("lp", "- n > -2", "n; >= 2", "ends in a separator"),
        ("lp", "n^2", "n^3", "line 10: the only power"),
        ("lp", "0 ->", "0 <->", "line 9: '<->' follows"),
        ("lp", "on: x(1)", "on: n", "'n' switches a row, so it must be binary"),
        ("lp", "inflow free", "inflow <= -1", "'inflow' has no value within its bounds, 0 to -1"),
        ("lp", "inflow free", "inflow <= 2 n", "line 14: 'n' follows a bound"),
        (
            "lp",
            "End",
            "User Cuts\n n >= 0\nPWLObj\n n: (1, 2)\nEnd",
            r"user cuts \(line 19\); piecewise .*\(line 21\)",
        ),
        ("lp", "End", "End\n n", "goes on after End"),
        ("lp", "End", "", "truncated"),
        ("lp", "MAXIMISE", "Optimise", "line 2: expected Minimize or Maximize"),
        (
            "lp",
            "General n",
            "Bounds\n gen <= 1\nGeneral\ngen",
            "'gen' is both a variable and the name of a section",
        ),
        ("mps", "RANGES", "CURVES", "the section 'CURVES' .line 23"),
        ("mps", "B         round", "C         round", "a second vector of RHS"),
        ("mps", "B         round", "B         square", "line 22: 'square' is not in ROWS"),
        ("mps", "n         on ", "n         st ", "line 16: this entry is given twice"),
        ("mps", "2.5", "2,5", "line 18: expected a finite number, not '2,5'"),
        ("mps", "    MAX", "    MOST", "line 2: OBJSENSE is MIN or MAX"),
        ("mps", "ENDATA", "", "truncated"),
        ("opb", "= 0 ;", "= 0", "truncated"),
        ("opb", "#constraint= 2", "#constraint= 3", "truncated"),
        ("opb", ">= 2;", "2;", "line 3: a constraint ends in"),
        ("opb", "1 x2 -1", "x2 -1", "line 5: 'x2' has no weight"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(suffix, old, new, message):
    assert old in TEXTS[suffix]
    with pytest.raises(InputError, match=message):
        load(TEXTS[suffix].replace(old, new), suffix)


def test_a_row_that_could_be_two_is_pointed_out():
    with pytest.warns(InputWarning, match="line 8 is read as the end of a row with two sides, from line 7"):
        load(LP.replace("n - x(1) <= 4", "4 >= n - x(1)"), "lp")


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("labels", ["", "abcd"])
def test_a_blank_cell_of_a_matrix_is_reported_on_its_line(delimiter, labels):
    for row, column in itertools.product((0, 2), (0, 3)):
        table = [[*labels[i : i + 1], *(str(1.5 * abs(i - j)) for j in range(4))] for i in range(4)]
        table[row][column - 4] = ""
        Path("table.txt").write_text("\n".join(map(delimiter.join, [["", *labels]] * bool(labels) + table)))
        with pytest.raises(InputError, match=f"line {row + 1 + bool(labels)}:"):
            lit_anneal.load("table.txt", format="matrix")


def test_a_sense_that_only_a_comment_gives_is_pointed_out():
    with pytest.warns(InputWarning, match="set problem.sense=max"):
        assert load("*SENSE:Maximize\n" + MPS.replace("OBJSENSE\n    MAX\n", ""), "mps").sense == "min"


@pytest.mark.parametrize("suffix", ["lp", "mps", "cqm"])
@pytest.mark.parametrize("seed", range(8))
def test_files_that_scip_and_dimod_write_against_highs(seed, suffix):
    random, count = np.random.default_rng(seed), 7
    is_whole, costs = random.random(count) < 0.7, random.integers(-9, 10, count) / 2
    least = random.integers(-4, 2, count)
    most, matrix = least + random.integers(0, 6, count), random.integers(-3, 4, (5, count))
    lower, upper = matrix @ least + random.choice([0, 2.5, INF], (2, 5)) * [[-1], [1]]
    upper[np.isinf(lower) & np.isinf(upper)] = 1000
    sign = -1 if seed % 2 and suffix != "cqm" else 1
    if suffix == "cqm":
        model = dimod.CQM()
        for k in range(count):
            model.add_variable(
                "INTEGER" if is_whole[k] else "REAL", k, lower_bound=least[k], upper_bound=most[k]
            )
        model.set_objective([*enumerate(costs), (3.5,)])
        for row, sides in zip(matrix.tolist(), zip(lower, upper)):
            for sense, side in zip((">=", "<="), sides):
                model.add_constraint(list(enumerate(row)), sense, side) if np.isfinite(side) else None
        Path("model.cqm").write_bytes(model.to_file(compress=bool(seed % 2)).read())
    else:
        scip = pyscipopt.Model()
        x = [scip.addVar(f"v{k}", "CI"[int(is_whole[k])], least[k], most[k]) for k in range(count)]
        for row, *sides in zip(matrix, lower, upper):
            scip.addCons(
                pyscipopt.ExprCons(
                    pyscipopt.quicksum(a * v for a, v in zip(row, x)), *np.clip(sides, -1e20, 1e20)
                )
            )
        scip.setObjective(
            pyscipopt.quicksum(a * v for a, v in zip(costs, x)) + 3.5, "maximize" if sign < 0 else "minimize"
        )
        scip.writeProblem(f"model.{suffix}", verbose=False)
    known = milp(
        sign * costs,
        integrality=is_whole,
        bounds=Bounds(least, most),
        constraints=LinearConstraint(matrix, lower, upper),
    )
    result = solve(f"model.{suffix}", protocol="search", time_limit=60)
    assert result.status == "optimal" and result.best_objective == pytest.approx(
        sign * known.fun + 3.5, abs=1e-5
    )


def test_a_damaged_cqm_file_never_reaches_dimod():
    model = dimod.CQM.from_bqm(dimod.generators.ran_r(1, 9, seed=0))
    data = model.to_file().read()
    for damaged in (data[:-30], data[:300] + b"\xff" + data[301:]):
        Path("model.cqm").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged or truncated"):
            lit_anneal.load("model.cqm")


PIECES = [
    *"+-*/^[]:<>=;~\n\\ ",
    "->",
    "::",
    "1e999",
    "0",
    "inf",
    "nan",
    "free",
    "S2",
    "\nSOS\n",
    "End",
    "x1",
    "\u00b2",
    "9" * 5000,
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", TEXTS)
@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 1200), st.integers(0, 9), st.sampled_from(["", *PIECES])), max_size=3
    )
)
def test_any_edit_gives_a_problem_or_our_own_error(suffix, edits):
    text = TEXTS[suffix]
    for place, length, piece in edits:
        text = text[: place % len(text)] + piece + text[place % len(text) + length :]
    with contextlib.suppress(InputError):
        assert load(text, suffix).n > 0
