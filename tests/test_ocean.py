"""The sampler, where a program expects dwave-samplers."""

import importlib
import itertools
import sys
import unittest

import dimod
import numpy as np
import pytest
from benchmarking import models
from dwave.samplers import SimulatedAnnealingSampler
from helpers import NEVER, energies, fit_p_value, grid
from scipy import stats

from lit_anneal.baselines.betas import anneal_through
from lit_anneal.ocean import AnnealSampler

MODEL = dimod.generators.gnp_random_bqm(["z", 3, (1, 2), *"abcdefg"], 0.6, "BINARY", random_state=1)


@dimod.testing.load_sampler_bqm_tests(AnnealSampler)
class TestTheSearch(unittest.TestCase):
    pass


@dimod.testing.load_sampler_bqm_tests(lambda: AnnealSampler(num_sweeps=5))
class TestPlainSA(unittest.TestCase):
    pass


@pytest.mark.parametrize("options", [{}, {"num_sweeps": 200}])
def test_reads_cover_the_optima(options):
    samples = AnnealSampler().sample(dimod.generators.combinations(7, 3), num_reads=300, seed=1, **options)
    assert len(samples) == 300 and len(samples.lowest().aggregate()) >= 30


def test_the_constructors_options_count():
    sampler = AnnealSampler(num_reads=5, seed=3)
    first, second = sampler.sample(MODEL), sampler.sample(MODEL)
    assert len(first) == 5 and first == second and len(sampler.sample(MODEL, num_reads=2)) == 2
    assert first.first.energy == pytest.approx(dimod.ExactSolver().sample(MODEL).first.energy)
    assert first.info["seed"] == 3 and first.info["timing"].keys() >= {"sampling_ns", "preprocessing_ns"}


@pytest.mark.parametrize("options", [{}, {"num_sweeps": 10}, {"protocol": "sa", "n_annealing": 5}])
def test_initial_states_follow_dimod(options):
    starts, sampler = dimod.RandomSampler().sample(MODEL, num_reads=3, seed=1), AnnealSampler(**options)
    assert len(sampler.sample(MODEL, initial_states=starts)) == 3
    assert (
        len(sampler.sample(MODEL, initial_states=starts, num_reads=40, initial_states_generator="tile")) == 40
    )
    with pytest.raises(ValueError):
        sampler.sample(MODEL, initial_states=starts, num_reads=4, initial_states_generator="none")


def test_no_sweeps_give_the_initial_states_back():
    starts = dimod.RandomSampler().sample(MODEL, num_reads=3, seed=1)
    samples = AnnealSampler().sample(MODEL, initial_states=starts, num_sweeps=0)
    assert list(map(dict, samples)) == list(map(dict, starts))


@pytest.mark.parametrize("filling", ["none", "tile", "random", "other"])
@pytest.mark.parametrize("reads", [None, 2, 7])
@pytest.mark.parametrize("values", [(0, 1), (-1, 1), (1,), (-1, 0, 1), (0, 2), ()])
@pytest.mark.parametrize("labels", [[*MODEL.variables][::-1], [*"abcdefghij"]])
def test_initial_states_are_read_as_dimod_reads_them(filling, reads, values, labels):
    given = np.random.default_rng(0).choice(values or (1,), (3 * bool(values), 10)).astype(np.int8), labels
    options = {"initial_states": given, "initial_states_generator": filling, "num_reads": reads}
    try:
        theirs = AnnealSampler().parse_initial_states(MODEL, **options).initial_states
    except ValueError:
        with pytest.raises(ValueError, match="initial_states"):
            AnnealSampler().sample(MODEL, num_sweeps=0, **options)
        return
    ours = AnnealSampler().sample(MODEL, num_sweeps=0, **options)
    kept = len(theirs) if filling == "tile" else len(given[0])
    rows = [[*map(dict, own.samples(sorted_by=None))][:kept] for own in (ours, theirs)]
    assert len(ours) == len(theirs) and rows[0] == rows[1]


@pytest.mark.parametrize(
    "options",
    [
        {"num_sweeps": 4, "beta_range": (0.1, 3), "beta_schedule_type": "linear"},
        {"num_sweeps": 6, "beta_range": (0.1, 3), "num_sweeps_per_beta": 2},
        {"beta_schedule_type": "custom", "beta_schedule": [1.0] * 30},
        {"num_sweeps": 5},
    ],
)
def test_sweeps_and_betas_mean_what_they_do_in_dwave_samplers(options):
    model = dimod.generators.gnp_random_bqm(30, 0.3, "BINARY", random_state=2)
    ours, theirs = (
        sampler().sample(model, num_reads=2000, seed=1, **options)
        for sampler in (AnnealSampler, SimulatedAnnealingSampler)
    )
    assert stats.ks_2samp(ours.record.energy.round(9), theirs.record.energy.round(9)).pvalue > NEVER
    if "num_sweeps" in options:
        np.testing.assert_allclose(ours.info["beta_range"], theirs.info["beta_range"])


@pytest.mark.parametrize("n", [12, 22, 150])
@pytest.mark.parametrize("reads", [1, 3, 40])
def test_a_call_with_no_limit_is_at_least_as_low_as_dwave_samplers(n, reads):
    model = dimod.generators.gnp_random_bqm(n, 6 / n, "SPIN", random_state=n)
    ours, theirs = (
        kind().sample(model, num_reads=reads, seed=1) for kind in (AnnealSampler, SimulatedAnnealingSampler)
    )
    assert len(ours) == reads and ours.first.energy <= theirs.first.energy + 1e-9
    assert (np.diff(ours.record.energy) >= -1e-9).all()


def test_single_reads_follow_the_boltzmann_distribution():
    problem, start = grid(2, 2, fields=0.5), np.ones((1, 4), np.int8)
    ends = np.concatenate([anneal_through(problem, np.full(30, 0.7), start, seed, 1) for seed in range(3000)])
    weights = np.exp(-0.7 * energies(problem))
    assert fit_p_value(ends, weights / weights.sum()) > 1e-4


@pytest.mark.parametrize("cities", [4, 6])
def test_no_read_is_worse_than_its_start_despite_huge_penalties(cities):
    distances = models.rounded_distances(1000 * np.random.default_rng(0).random((cities, 2)))
    model = models.penalty_qubo(models.tour(distances), 1e7)
    starts = SimulatedAnnealingSampler().sample(model, num_reads=20, num_sweeps=30, seed=1)
    ends = AnnealSampler().sample(model, initial_states=starts, seed=1)
    assert (ends.record.energy <= starts.record.energy + 1e-6).all()
    assert (np.diff(AnnealSampler().sample(model, num_reads=20, seed=1).record.energy) >= -1e-6).all()


def test_many_reads_pay_for_the_whole_search_which_finds_the_shortest_tour():
    distances = models.rounded_distances(1000 * np.random.default_rng(0).random((8, 2)))
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, 8))])
    model = models.penalty_qubo(models.tour(distances), distances.max())
    found = AnnealSampler().sample(model, num_reads=100, seed=1, threads=2).first.energy
    assert found == pytest.approx(distances[tours, np.roll(tours, 1, 1)].sum(1).min())


def test_without_dimod_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dimod", None)
    monkeypatch.delitem(sys.modules, "lit_anneal.ocean")
    with pytest.raises(ModuleNotFoundError, match="`ocean` extra"):
        importlib.import_module("lit_anneal.ocean")
