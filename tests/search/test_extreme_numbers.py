"""No proof is claimed that tiny or huge numbers could make false, and nothing is rounded in silence."""

import itertools
import subprocess
import sys
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import retune

import lit_anneal
from lit_anneal import InputError
from lit_anneal.search.scip import model as scip_model
from lit_anneal.util.errors import InputWarning


def solved(text, suffix="lp", **options):
    Path(f"model.{suffix}").write_text(text)
    return lit_anneal.solve(f"model.{suffix}", protocol="search", threads=1, **options).instances[0]


def random_program(random):
    """Small integers, with each row and the objective at a magnitude of its own."""
    n = int(random.integers(2, 6))
    most = random.integers(1, 4, n).tolist()

    def numbers():
        kind = random.integers(4)
        digits = random.integers(-9, 10, n).astype(float)
        if kind == 0:
            return digits * 2.0 ** random.integers(-70, 70)
        if kind == 1:
            return digits * 2.0 ** random.integers(-20, 20, n)
        return digits + (kind == 2) * random.choice([-1, 0, 1], n) * 10.0 ** random.integers(3, 14)

    rows = [numbers() for _ in range(random.integers(1, 4))]
    sides = [float(row @ random.integers(0, np.add(most, 1))) for row in rows]
    return numbers(), rows, sides, most


def as_lp(objective, rows, sides, most):
    def terms(row):
        return " ".join(f"{value:+} x{k}" for k, value in enumerate(row.tolist()))

    constraints = [f" r{k}: {terms(row)} <= {side!r}" for k, (row, side) in enumerate(zip(rows, sides))]
    bounds = [f" x{k} <= {top}" for k, top in enumerate(most)]
    names = " ".join(f"x{k}" for k in range(len(most)))
    return "\n".join(
        ["Minimize", f" {terms(objective)}", "st", *constraints, "Bounds", *bounds, "General", names, "End"]
    )


def exactly(row, state):
    return sum(Fraction(value) * int(x) for value, x in zip(row.tolist(), state))


def check_against_exact_arithmetic(seed):
    objective, rows, sides, most = program = random_program(np.random.default_rng(seed))
    states = itertools.product(*(range(top + 1) for top in most))
    feasible = [x for x in states if all(exactly(row, x) <= side for row, side in zip(rows, sides))]
    answer = solved(as_lp(*program))
    assert answer.status != "infeasible" or not feasible
    if answer.feasible and tuple(answer.best_state) not in feasible:
        excess = max(
            (exactly(row, answer.best_state) - Fraction(side)) / abs(row).sum()
            for row, side in zip(rows, sides)
        )
        assert excess < 1e-12 or any("within the tolerance" in note for note in answer.notes)
    if answer.status == "optimal" and feasible:
        best = min(exactly(objective, x) for x in feasible)
        is_whole = not (objective % 1).any() and abs(best) < 2**53
        assert exactly(objective, answer.best_state) <= best + (0 if is_whole else 2e-6 * abs(best))
    return answer.status


@pytest.mark.filterwarnings("ignore::lit_anneal.util.errors.InputWarning")
@pytest.mark.parametrize("tries_all_states", [True, False])
def test_every_proof_holds_in_exact_arithmetic(tries_all_states, monkeypatch):
    retune(monkeypatch, "search.spaces.LIMITS", most_tried_states=2**16 if tries_all_states else 1)
    monkeypatch.setattr("lit_anneal.search.search.Budget.__new__.__defaults__", (None, 1e7, 1e8))
    statuses = [check_against_exact_arithmetic(seed) for seed in range(40)]
    assert statuses.count("optimal") > 15


@pytest.mark.parametrize("cost", [3e-10, 7e-12, 2e-16])
def test_a_tiny_cost_on_a_large_variable_counts(cost):
    answer = solved(f"Min\n 2 y - {cost} x\nst\n x + y <= {6 / cost}\nBinary\n y\nEnd")
    assert answer.best_objective == pytest.approx(-6) or answer.status == "feasible"
    assert answer.best_objective == pytest.approx(-6) or cost < 1e-12


@pytest.mark.parametrize("tiny", [4e-10, 2e-13, 1e-19])
def test_a_tiny_coefficient_is_not_taken_for_no_limit(tiny):
    answer = solved(f"Max\n x\nst\n cap: {tiny} x + y <= 2\nEnd")
    if answer.best_objective != pytest.approx(2 / tiny):
        assert answer.status == "feasible"
        assert any(f"'cap' has coefficients from {tiny}" in note for note in answer.notes)


def test_a_variable_that_scip_cannot_tell_from_zero_gets_no_false_proof():
    answer = solved("Min\n -50 x + y\nst\n 4e4 x + 500 y <= 2e-6\n 8 x + y <= 1\nBounds\n x <= 9e-11\nEnd")
    assert answer.status == "feasible" or answer.best_objective == pytest.approx(-2.5e-9, abs=0)


def test_an_objective_that_is_unbounded_is_still_called_so():
    with pytest.raises(InputError, match="unbounded"):
        solved("Max\n x\nst\n 1e-12 x - y <= 2\nEnd")


@pytest.mark.parametrize("rows", ["1e-9 x >= 1e12", "2e-9 x - y >= 0\n y + z >= 1e12\n z <= 1"])
def test_a_solution_beyond_scips_infinity_is_not_called_infeasible(rows):
    assert solved(f"Min\n x + w\nst\n {rows}\n w + x >= 1\nEnd").status != "infeasible"


@pytest.mark.parametrize("unit", ["1e-12", "1e20", "3e25"])
def test_at_most_one_of_two_holds_at_any_scale(unit):
    answer = solved(f"Max\n a + b\nst\n {unit} a + {unit} b <= {unit}\nBinary\n a b\nEnd")
    assert (answer.best_objective, answer.status) == (1, "optimal")


def test_a_huge_side_of_an_ordinary_row_is_none():
    assert solved("Max\n a\nst\n -1e30 <= a + b <= 1e30\nBinary\n a b\nEnd").best_objective == 1


def test_constants_add_up_exactly_or_are_refused():
    big = 2**54
    assert solved(f"min: -1 x2;\n+{big} ~x1 +3 ~x2 >= {big};\n", "opb").assignment == {"x1": 0, "x2": 1}
    with pytest.raises(InputError, match=f"add up to {big + 1}, too many digits"):
        solved(f"min: -1 x1;\n+{big} x1 +1 x1 <= {big};\n", "opb")


def test_a_bound_that_just_misses_a_whole_number_is_taken_as_it():
    with pytest.warns(InputWarning, match="the bound 4.0000001 of the integer 'k' is taken as 4"):
        assert solved("Min\n k\nst\n k <= 9\nBounds\n k >= 4.0000001\nGeneral\n k\nEnd").best_objective == 4
    assert solved("Min\n k\nst\n k <= 9\nBounds\n k >= 4.001\nGeneral\n k\nEnd").best_objective == 5


@pytest.mark.parametrize("protocol", ["search", "exact"])
@pytest.mark.parametrize(("small", "large"), [(1, 1e18), (1e-10, 1e8)])
def test_terms_that_rounding_hides_withdraw_the_proof(small, large, protocol):
    qubo = {("a", "a"): -small, ("b", "b"): small, ("a", "c"): large, ("b", "c"): large}
    with pytest.warns(InputWarning, match="float64 blurs"):
        assert lit_anneal.solve(qubo, protocol=protocol).status == "feasible"


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_mere_size_and_negligible_terms_do_not(unit):
    couplings = {(0, 1): 1.1 * unit, (1, 2): -0.7 * unit, (0, 2): 1e-40 * unit}
    assert lit_anneal.solve(lit_anneal.from_couplings(couplings), protocol="search").status == "optimal"


BOWL = "Min\n - u + [ 2 u^2 + 2 u * v + 6 v^2 ] / 2\nst\n u + v >= 1\nBounds\n u <= 4\n v <= 4\nEnd"


def test_scip_is_called_on_a_few_threads_however_often_it_runs(monkeypatch):
    threads = set()
    real = scip_model.ScipModel.__init__

    def noting_its_thread(*arguments):
        threads.add(threading.current_thread())
        real(*arguments)

    monkeypatch.setattr(scip_model.ScipModel, "__init__", noting_its_thread)
    answers = [solved(BOWL).best_objective for _ in range(12)]
    assert answers == pytest.approx([0] * 12, abs=1e-5)
    assert len(threads) < 6


@pytest.mark.slow
def test_a_thousand_solves_in_one_process():
    Path("bowl.lp").write_text(BOWL)
    program = "import lit_anneal\nfor _ in range(1000): lit_anneal.solve('bowl.lp', protocol='search')"
    assert subprocess.run([sys.executable, "-c", program], timeout=900).returncode == 0


def test_a_long_product_that_pays_is_found():
    cheap, dear = range(40), range(40, 80)
    terms = {(k,): 2 for k in range(80)} | {tuple(cheap): -90, tuple(dear): -70}
    problem = lit_anneal.from_polynomial(terms, "binary")
    assert lit_anneal.solve(problem, protocol="search", target=-10).best_objective == -10
