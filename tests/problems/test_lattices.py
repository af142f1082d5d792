"""Lattices, against the facts of their geometry."""

import numpy as np
import pytest

from lit_anneal import InputError, from_couplings, generate, load_model, solve


def distances(problem):
    """Tries many images of the box, which a periodic problem's own code must not need to."""
    steps = problem.positions[:, None] - problem.positions
    box = problem.geometry.box * problem.geometry.periodic
    images = (np.indices([9] * len(box)).reshape(len(box), -1).T - 4) @ box
    return np.linalg.norm(steps[:, :, None] + images, axis=3).min(2)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("options", "n", "neighbours", "second_distance"),
    [
        ({"sides": [5, 7]}, 35, (4, 4), 2**0.5),
        ({"dim": 3}, 125, (6, 12), 2**0.5),
        ({"dim": 1}, 5, (2, 2), 2),
        ({"lattice": "triangular", "sides": [5, 12]}, 60, (6, 6), 3**0.5),
        ({"lattice": "honeycomb"}, 50, (3, 6), 3**0.5),
        ({"lattice": "kagome"}, 75, (4, 4), 3**0.5),
    ],
    ids=str,
)
def test_bonds_join_first_and_second_neighbours(options, n, neighbours, second_distance, periodic):
    problem = generate("ea", 5, couplings="antiferro", j2=0.25, periodic=periodic, **options)
    apart = distances(problem)
    expected = -1.0 * np.isclose(apart, 1) - 0.25 * np.isclose(apart, second_distance)
    assert problem.n == n
    np.testing.assert_array_equal(problem.matrix.toarray(), expected)
    np.testing.assert_allclose(problem.geometry.distances_from(np.arange(n)), apart, atol=1e-9)
    assert tuple((expected == value).sum(1).max() for value in (-1, -0.25)) == neighbours


def test_a_power_law_joins_all_pairs_through_their_nearest_images():
    problem = generate("ea", 4, lattice="triangular", couplings="ferro", decay=3, periodic=True)
    np.testing.assert_allclose(problem.matrix.toarray(), (distances(problem) + np.diag([np.inf] * 16)) ** -3)


def test_four_dimensions_and_a_second_coupling_keep_the_first_draws():
    assert (generate("ea", 3, dim=4, periodic=True).matrix != 0).sum(1).tolist() == [8] * 81
    plain, more = (generate("ea", 4, couplings="gaussian", random_field=1, j2=j2) for j2 in (0, 0.5))
    np.testing.assert_array_equal(
        more.matrix.toarray() * (plain.matrix.toarray() != 0), plain.matrix.toarray()
    )
    np.testing.assert_array_equal(more.fields, plain.fields)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (2, {"lattice": "triangular"}, "2 x 2 cells is too small for its bonds"),
        (1, {"lattice": "honeycomb"}, "too small for its bonds"),
        (3, {"lattice": "triangular", "j2": 1}, "too small for its bonds"),
        (4, {"sides": [2, 5]}, "too small for its bonds"),
        (4, {"lattice": "kagome", "dim": 3}, "has two dimensions, not 3"),
        (4, {"sides": [3, 0]}, "problem.sides must be"),
        (4, {"j2": 1, "decay": 2}, "not both"),
    ],
)
def test_a_lattice_that_cannot_be_is_refused(size, options, message):
    with pytest.raises(InputError, match=message):
        generate("ea", size, periodic=True, **options)


RING = {("c", "a"): 1.0, ("a", "b"): 1.0, ("b", "c"): 1.0}


def test_positions_follow_the_labels_through_fixing_and_storing():
    problem = from_couplings(RING, positions={"c": [2], "a": [0], "b": [1]}, box=[3])
    assert (problem.labels, problem.positions.tolist()) == (["a", "b", "c"], [[0], [1], [2]])
    assert from_couplings(RING).positions is None
    answer = solve(problem, fixed={"b": 1}, final_temperature=1, n_annealing=4, out="run").instances[0]
    assert answer.thermal.distances == [1]
    assert load_model("run").problems[0].positions.tolist() == [[0], [2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": [0, 1, 2]}, r"positions must be \[3, d\].* not \[3\]"),
        ({"positions": [[0, 1, 2], [0, 0, 0]]}, r"not \[2, 3\]"),
        ({"positions": [[0], [1], [2, 0]]}, "rows of one length"),
        ({"positions": [[0], [1], [np.nan]]}, "must be finite"),
        ({"positions": {"a": [0], "b": [1]}}, "no coordinates for the variable 'c'"),
        ({"positions": [[0], [1], [2]], "box": [3, 3]}, "box must be 1 lengths"),
        ({"positions": [[0], [1], [2]], "box": [0]}, "must have a volume"),
        ({"positions": [[0], [1], [2]], "box": [2]}, "box is too small"),
        ({"box": [3]}, "box needs positions"),
    ],
)
def test_bad_positions_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        from_couplings(RING, **options)
