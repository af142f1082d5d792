import networkx as nx
import numpy as np
import pytest
import torch
from helpers import energies, grid, instance, retune, scaled, states

import lit_anneal
from lit_anneal import Draw, Frontier, InputError
from lit_anneal.exact.ground import exact_ground


def test_parents_are_the_exact_frontier_when_enough_are_allowed():
    problem = grid(5, 5, fields=0)
    structure = Frontier([problem], parents=25).structure
    graph = nx.relabel_nodes(
        nx.Graph(problem.edges.T.tolist()), {s: k for k, s in enumerate(structure.order)}
    )
    for site in range(problem.n):
        later = nx.node_connected_component(graph.subgraph(range(site, problem.n)), site)
        assert set(structure.parent[structure.child == site]) == nx.node_boundary(graph, later)


@pytest.mark.parametrize("parents", [0, 48])
def test_no_site_outside_a_region_depends_on_a_site_inside(parents):
    model = Frontier([grid(20, 20)], parents)
    assert len(model.region_chains) > 5
    for region in range(len(model.region_chains)):
        inside = torch.cat([(model.region_chains[model.region] == region).any(1), torch.tensor([False])])
        assert inside.sum() >= 32 and inside[model.child[inside[model.parent]]].all()


def test_neighbours_are_kept_however_few_parents_are_allowed():
    model = Frontier([instance("sk", 30)], parents=0)
    assert model.weights.numel() == 30 * 29 // 2


def test_untrained_model_is_boltzmann_on_a_tree():
    tree = nx.random_labeled_tree(9, seed=1)
    problem = lit_anneal.from_couplings({edge: 0.3 * k - 1 for k, edge in enumerate(tree.edges)})
    model = Frontier([problem])
    model.set_fluctuations(0.7, 0.0)
    weights = np.exp(-energies(problem) / 0.7)
    probabilities = model.log_prob(torch.tensor(states(9))[None].float()).exp()[0].detach()
    np.testing.assert_allclose(probabilities, weights / weights.sum(), rtol=1e-4)


def test_quantum_link_is_exact_for_a_lone_spin():
    model = Frontier([lit_anneal.from_couplings({}, {0: 0.8})])
    model.set_fluctuations(0.0, 0.3)
    ground = np.linalg.eigh([[0.8, -0.3], [-0.3, -0.8]])[1][:, 0]
    np.testing.assert_allclose(
        model.log_prob(torch.tensor([[[-1.0], [1.0]]])).exp()[0].detach(), ground**2, rtol=1e-5
    )


def test_local_estimator_points_along_the_exact_gradient_for_weak_couplings():
    problem = instance("sk", 12, random_field=0.3)
    model = Frontier([problem]).double()
    model.set_fluctuations(1.5, 0.0)
    spins = torch.tensor(states(12))[None]
    log_prob = model.log_prob(spins)
    free_energy = (log_prob.exp() * (torch.tensor(energies(problem)) + 1.5 * log_prob)).sum()
    (exact,) = torch.autograd.grad(free_energy, model.weights)
    (local,) = torch.autograd.grad((log_prob.exp().detach() * model.local_loss(spins)).sum(), model.weights)
    assert torch.cosine_similarity(exact, local).item() > 0.98


def test_stored_structure_wins_and_is_checked():
    trained, fresh = Frontier([grid(4, 4)], parents=8), Frontier([grid(4, 4)], parents=0)
    fresh.load_state_dict(trained.state_dict())
    assert torch.equal(fresh.sample(Draw(9)).spins, trained.sample(Draw(9)).spins)
    stored = trained.state_dict()
    stored["_extra_state"][3] = stored["_extra_state"][3] + 1000
    with pytest.raises(InputError, match="does not fit"):
        fresh.load_state_dict(stored)


@pytest.fixture
def no_spare_steps(monkeypatch):
    """The defaults without the extra steps that a small problem gets: quicker, and harder."""
    retune(monkeypatch, "neural.models.frontier.defaults.PACE", least_seconds=0.0)


def test_the_units_change_nothing(no_spare_steps):
    """Powers of two round alike."""
    small, large = (lit_anneal.solve(scaled(instance("ea", 12), 2.0**k)).instances[0] for k in (-20, 20))
    assert (small.best_state, small.mean_energy * 2.0**40) == (large.best_state, large.mean_energy)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_lattice_ends_near_its_ground_state_under_any_labels(no_spare_steps, is_shuffled):
    problem = instance("ea", 12)
    order = np.random.default_rng(0).permutation(problem.n) if is_shuffled else np.arange(problem.n)
    relabelled = lit_anneal.from_couplings(problem.matrix[order][:, order])
    trained, untrained = (
        lit_anneal.solve(relabelled, **options).instances[0].mean_energy - exact_ground(problem).energy
        for options in ({}, {"n_annealing": 1, "lr": 1e-9})
    )
    assert -1e-9 < trained < untrained / 10


def test_hubs_isolated_spins_and_separate_parts(no_spare_steps):
    graph = nx.disjoint_union_all(
        [nx.star_graph(400), nx.empty_graph(5), nx.cycle_graph(7), nx.complete_graph(8)]
    )
    answer = lit_anneal.solve(graph).instances[0]
    assert (answer.n, -answer.mean_energy) == (421, pytest.approx(400 + 6 + 16, abs=0.01))


@pytest.mark.parametrize(
    ("graph", "count"), [(nx.cycle_graph(5), 10), (nx.complete_graph(4), 6), (nx.path_graph(6), 2)]
)
def test_entropy_counts_the_solutions(graph, count):
    levels = energies(lit_anneal.from_maxcut(graph))
    assert (levels == levels.min()).sum() == count
    assert np.exp(lit_anneal.solve(graph).instances[0].entropy) == pytest.approx(count, rel=0.1)
