import numpy as np
import pytest

from lit_anneal.engine.best import best_indices, varied_indices


@pytest.mark.parametrize("seed", range(20))
def test_the_best_states_against_a_plain_loop(seed):
    random = np.random.default_rng(seed)
    names = random.integers(0, 30, 40)
    energies = names // 4
    count, per_energy = random.integers(1, 9, 2)
    expected = []
    for place in sorted(range(40), key=lambda place: energies[place]):
        is_new = names[place] not in names[expected]
        if is_new and (energies[expected] == energies[place]).sum() < per_energy:
            expected.append(place)
    found = best_indices(energies, count, per_energy, are_same=lambda i, j: names[i] == names[j])
    assert found == expected[:count]


def test_an_energy_is_repeated_only_to_fill_a_row():
    assert varied_indices(np.array([[2, 1, 1, 3], [1, 1, 1, 0]]), 3).tolist() == [[1, 0, 3], [3, 0, 1]]
