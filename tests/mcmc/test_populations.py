"""Population annealing, the network that it teaches, and the observables, against exact sums."""

import csv
import signal
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch
from helpers import TableModel, energies, grid, instance, read_result, retune, run_process, states

import lit_anneal
from lit_anneal import Draw, Frontier, InputError, solve
from lit_anneal.cli import main
from lit_anneal.engine.loop import RunLoop
from lit_anneal.kernels.training.descent import Descent
from lit_anneal.mcmc.populations import Populations
from lit_anneal.measure.observables import Averages, Observer
from lit_anneal.measure.thermal_checks import HeldOut, check_on_held_out
from lit_anneal.record.measurements import Thermal
from lit_anneal.studies.cli import plot_main, sweep_main
from lit_anneal.studies.crossings import Curve, crossing

SMALL = {"members": 64, "sweeps": 200}


def true_observables(values, levels, temperature, distances, states=2):
    """From their definitions, for every state's `values` [k, n]."""
    chances, n = np.exp((levels.min() - levels) / temperature), values.shape[1]
    chances /= chances.sum()
    one_hot = (values[..., None] == np.unique(values)).astype(float)
    order = (states * one_hot.mean(1).max(1) - 1) / (states - 1)
    products = (states * np.einsum("k,kia,kja->ij", chances, one_hot, one_hot) - 1) / (states - 1)
    overlap = (states * (flat := one_hot.reshape(len(values), -1)) @ flat.T / n - 1) / (states - 1)
    return {
        "log_z": np.logaddexp.reduce(-levels / temperature),
        "energy": chances @ levels,
        "heat_capacity": chances @ (levels - chances @ levels) ** 2 / temperature**2,
        "abs_magnetisation": chances @ order,
        "susceptibility": n * (chances @ order**2 - (chances @ order) ** 2) / temperature,
        "binder": 1 - chances @ order**4 / (3 * (chances @ order**2) ** 2),
        "overlap_squared": chances @ overlap**2 @ chances,
        "correlations": [products[distances == r].mean() for r in range(1, int(distances.max()) + 1)],
        "overlap_correlations": [
            (products[distances == r] ** 2).mean() for r in range(1, int(distances.max()) + 1)
        ],
        "overlap_distribution": [
            chances @ np.isclose(overlap, q) @ chances * n * (states - 1) / states
            for q in np.unique(overlap.round(9))
        ],
        "corner": chances @ (values[:, 0] * values[:, -1]),
    }


@pytest.mark.parametrize("potts", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "pa", "members": 256, "n_annealing": 60},
        {"protocol": "sa", "runs": 512, "n_annealing": 300},
        {"n_annealing": 40},
        {"n_annealing": 40, "teach": True, "entries": 0, **SMALL},
        {"n_annealing": 30, "n_warmup": 0, "teach": True, "model": {"kind": "dense", "hidden": 8}, **SMALL},
    ],
)
@pytest.mark.filterwarnings("ignore:model.entries")
def test_every_observable_at_every_temperature(options, potts):
    problem = instance("chain", 5, states=3, periodic=True, field=0.3) if potts else grid(2, 4)
    values = problem.hamiltonian.space.all()
    distances = nx.floyd_warshall_numpy(nx.cycle_graph(5) if potts else nx.grid_2d_graph(2, 4))
    own = {"corner": lambda x: x[:, 0] * x[:, -1]}
    answer = solve(problem, final_temperature=0.6, measure_at=[2], observables=own, **options).instances[0]
    for point, temperature in zip(answer.thermal_curve, (2, 0.6), strict=True):
        truth = true_observables(values, problem.energy(values), temperature, distances, 2 + potts)
        for key, value in truth.items():
            errors = np.array(point[f"{key}_error"])
            assert (
                np.abs(np.subtract(point[key], value)) < 7 * errors + 0.004
            ).all() and errors.max() < 0.4, key
    assert answer.thermal.get("taught") == (None if "protocol" in options else "teach" in options)
    assert ("taught them" in " ".join(answer.notes)) == ("teach" in options)


def test_the_observables_error_bars_cover_the_truth_as_often_as_they_claim():
    problem, random, misses = grid(2, 3), np.random.default_rng(0), 0
    values, levels, observer = states(6).astype(np.int8), energies(problem), Observer(problem, {})
    truth = true_observables(values, levels, 1.5, nx.floyd_warshall_numpy(nx.grid_2d_graph(2, 3)))
    for _ in range(150):
        averages, drawn = Averages(observer), random.integers(0, 64, 2048)
        averages.add_samples(-levels[drawn] / 1.5, values[drawn].__getitem__, 512)
        found = averages.estimate(1.5)
        misses += np.array(
            [
                abs(found[key] - truth[key]) > found[f"{key}_error"]
                for key in ("binder", "susceptibility", "overlap_squared")
            ]
        )
    assert ((misses > 20) & (misses < 85)).all()  # 50 are expected


def test_fixed_variables_count_in_the_observables():
    problem, own = instance("chain", 4, couplings="ferro"), {"first": lambda x: x[:, 0]}
    point = (
        solve(problem, protocol="pa", final_temperature=0.05, fixed={0: -1}, observables=own, **SMALL)
        .instances[0]
        .thermal
    )
    assert (point["first"], point.abs_magnetisation, point.overlap_squared) == pytest.approx((-1, 1, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": {"energy": sum}}, "cannot be named"),
        ({"observables": {"a": lambda x: x.T}}, "one finite number"),
        ({"observables": {"a": lambda x: x[:, 99]}}, "fails .IndexError"),
        ({"observables": {"a": sum}, "final_temperature": None}, "need final_temperature"),
        ({"teach": True, "protocol": "vca", "final_temperature": None}, "needs anneal.final_temperature"),
        ({"n_annealing": 5}, "both set the length"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(grid(2, 2), **{"protocol": "pa", "final_temperature": 1, **SMALL} | options)


def test_each_population_is_unbiased_and_keeps_track_of_its_families():
    problem = grid(3, 3)
    populations = Populations([problem], 16, 2000, 0, 2, [0.3])
    populations.cool(1 / 0.3, 1 / 0.3, 0)
    ratios = np.exp(populations.log_z[0] - np.logaddexp.reduce(-energies(problem) / 0.3))
    assert abs(ratios.mean() - 1) < 5 * ratios.std() / 2000**0.5 < 0.1
    np.testing.assert_allclose(populations.energies(), problem.energy(populations.states()), atol=1e-4)
    before, families = populations.states(), populations.family.copy()
    populations.resample(4.5)
    for old, new, old_family, new_family in zip(
        before[0, :20], populations.states()[0], families[0], populations.family[0]
    ):
        assert ((new[:, None] == old).all(2) & (new_family[:, None] == old_family)).any(1).all()
    assert (populations.family != families).any() and np.allclose(populations.family_shares().sum(2), 1)


def test_pa_takes_constraints_several_instances_and_no_temperature():
    model = TableModel(2, 6, 3, 0.15)
    answer = solve(model.problem, protocol="pa", final_temperature=1.5, keep_samples=50, **SMALL).instances[0]
    assert abs(answer.thermal.log_z - model.log_z(1.5)) < 7 * answer.thermal.log_z_error < 0.7
    assert (
        np.isfinite(model.energy(answer.samples)).all()
        and 1 < answer.thermal.effective_families <= answer.thermal.families
    )
    assert np.abs(np.concatenate(answer.marginals) - model.marginals(1.5)).max() < 0.1
    problems = [instance("ea", 4, seed) for seed in (1, 2, 3)]
    for problem, answer in zip(
        problems, solve(problems, protocol="pa", final_temperature=0.5, **SMALL).instances
    ):
        truth = np.logaddexp.reduce(-energies(problem) / 0.5)
        assert abs(answer.thermal.log_z - truth) < 7 * answer.thermal.log_z_error < 0.7
    cold = solve(instance("ea", 8), protocol="pa", **SMALL).instances[0]
    assert cold.unpolished_energy == pytest.approx(cold.ground_energy) and cold.thermal is None


def test_too_small_a_population_is_doubted():
    glass = instance("ea", 7, dim=3, periodic=True)
    point = solve(glass, protocol="pa", final_temperature=0.2, members=16, sweeps=50).instances[0].thermal
    assert not point.reliable and "scatter" in point.doubts[0]


def test_a_valley_that_only_unseen_populations_know_is_in_the_error_bar():
    point = Thermal(
        log_z=0.0, log_z_error=0.001, entropy_error=0.001, samples=10**6, reliable=True, doubts=[]
    )
    check_on_held_out(point, 0, HeldOut(np.zeros(8), np.array([[0.0] * 10, [0.0] * 4 + [40.0] * 6])))
    assert point.neglected == pytest.approx(0.3) and point.log_z_error == pytest.approx(
        -np.log(0.7), rel=0.01
    )
    assert not point.reliable


def test_a_glass_in_three_dimensions_is_taught_and_a_plane_is_not():
    brief = {"final_temperature": 0.3, "n_annealing": 100, "n_warmup": 0}
    glass = instance("ea", 4, dim=3)
    truth = solve(glass, protocol="exact", final_temperature=0.3).instances[0].thermal.log_z
    point = solve(glass, **brief, **SMALL).instances[0].thermal
    assert point.taught and abs(point.log_z - truth) < 6 * point.log_z_error < 0.3
    assert not solve(instance("ea", 8), **brief).instances[0].thermal.taught
    assert not solve(glass, teach=False, **brief).instances[0].thermal.taught


def with_hidden_units(problems):
    model = Frontier(problems, 6, hidden=3)
    model.weights.data += torch.randn(model.weights.shape, generator=torch.Generator().manual_seed(0)) * 0.2
    model.set_fluctuations(1.2, 0)
    return model


@pytest.mark.parametrize("fields", [0, 0.3])
def test_hidden_units_in_the_kernels_match_pytorch(fields):
    model, results = with_hidden_units([grid(3, 3, seed, fields) for seed in (0, 1)]), []
    for model.backend in ("torch", "auto"):
        spins = model.sample(Draw(200, 1)).spins
        given = results[0][0] if results else spins
        log_prob = model.log_prob(given)
        (gradient,) = torch.autograd.grad((log_prob * torch.linspace(-1, 2, 200)).mean(), model.weights)
        results.append((spins, log_prob.double(), gradient, model.flip_log_ratios(given)))
    assert (results[0][0] != results[1][0]).any(2).sum() <= 1  # rounding may tip a draw
    torch.testing.assert_close(results[0][1:], results[1][1:], atol=2e-4, rtol=2e-4)
    torch.testing.assert_close(
        results[1][3], lit_anneal.Ansatz.flip_log_ratios(model, given).float(), atol=2e-4, rtol=2e-4
    )
    assert torch.allclose(model.log_prob(-given), log_prob, atol=1e-5) == (fields == 0)
    lit_anneal.check_ansatz(model)


def test_a_run_that_starts_from_another_takes_its_hidden_units():
    brief = {"n_annealing": 2, "n_warmup": 0}
    solve(grid(2, 3), final_temperature=1, units=3, out="first", **brief)
    solve(grid(2, 3), init_from="first", lr=1e-9, out="second", **brief)
    torch.testing.assert_close(*(lit_anneal.load_model(name).model.weights for name in ("first", "second")))


def test_fused_lessons_are_steps_of_adam_on_the_likelihood():
    fused, plain = (with_hidden_units([grid(3, 3, seed) for seed in (0, 1)]) for _ in range(2))
    lessons = torch.from_numpy(np.random.default_rng(0).choice([-1, 1], (2, 3 * 128, 9)).astype(np.int8))
    fused.learn(
        Descent(Draw(128), 3, 1.2, 0.01, 0, False, False),
        tuple(torch.zeros(2, *fused.weights.shape)),
        lessons,
    )
    plain.backend, optimizer = "torch", torch.optim.Adam(plain.parameters(), 0.01)
    for part in lessons.split(128, 1):
        optimizer.zero_grad()
        (-plain.log_prob(part.float()).mean(1).sum()).backward()
        optimizer.step()
    torch.testing.assert_close(fused.weights, plain.weights, atol=2e-4, rtol=0)


def test_pooled_patches_give_fair_observables(monkeypatch):
    changes = {"least_sites": 0, "levels": ((0.6, 8), (0.25, 1)), "most_shared": 1}
    retune(monkeypatch, "neural.models.frontier.weighing.TUNING", **changes)
    problem = instance("ea", 16)
    model, averages = Frontier([problem]), Averages(Observer(problem, {"own": problem.energy}))
    model.set_fluctuations(1.2, 0.0)  # untrained
    weighed = model.weigh(Draw(2**15), 1.2)
    averages.add_samples(weighed.log_weights[0], lambda chosen: weighed.pick(0, chosen), 1024)
    truth, found = (
        solve(problem, protocol="exact", final_temperature=1.2).instances[0].thermal,
        averages.estimate(1.2),
    )
    assert len(model.patches) and abs(found["own"] - truth.energy) < 6 * found["own_error"] < 25


@pytest.mark.parametrize("settings", [["protocol=pa"], ["population.teach=true", "anneal.n_annealing=30"]])
@pytest.mark.parametrize("model", ["problem.instances=2", "problem.states=3"])
def test_populations_resume_exactly(train, monkeypatch, settings, model):
    settings = [*settings, model, "problem.size=4", "anneal.final_temperature=0.5", "anneal.measure_at=1"]
    settings += ["population.members=32", "population.sweeps=100", "model.entries=100"]
    train(*settings, "out=whole")
    looks, every = iter(range(10**6)), 29 if "protocol=pa" in settings else 9
    with monkeypatch.context() as patch:
        patch.setattr(
            RunLoop, "stop_signal", property(lambda _: signal.SIGTERM * (next(looks) % every == every - 1))
        )
        statuses = [train(*settings, "out=run")[0]]
        while statuses[-1] == 128 + signal.SIGTERM:
            statuses.append(train("resume=run")[0])
    assert len(statuses) > 2 and read_result("run")["instances"] == read_result("whole")["instances"]


def test_a_crossing_is_interpolated_unless_it_is_noise():
    temperatures, errors = np.array([1.0, 2, 3, 4]), np.full(4, 0.01)
    small = Curve(temperatures, np.array([0.66, 0.6, 0.5, 0.4]), errors)
    assert crossing(small, Curve(temperatures, np.array([0.659, 0.65, 0.35, 0.1]), errors))[
        0
    ] == pytest.approx(2.25)
    assert crossing(small, small._replace(values=small.values + np.array([0.005, -0.005, 0, 0]))) is None


def in_this_process(sweep, cells, *_):
    assert [main(cell.arguments(sweep, [])) for cell in cells] == [0] * len(cells)


@pytest.mark.slow
def test_a_sweep_finds_the_critical_temperature(capsys, monkeypatch):
    settings = [
        "protocol=pa",
        "problem.couplings=ferro",
        "problem.periodic=true",
        "population.members=256",
        "population.sweeps=800",
    ]
    settings += ["anneal.final_temperature=1.9", "anneal.measure_at=2.1,2.3,2.5,2.7", "wandb.mode=disabled"]
    monkeypatch.setattr("lit_anneal.studies.sweep._run_locally", in_this_process)
    assert sweep_main(["out=sweep", "grid.problem.size=4,10", *settings]) == 0
    found = capsys.readouterr().out.partition("sizes 4 and 10 cross at T = ")[2]
    assert float(found.split()[0]) == pytest.approx(2.269, abs=0.15)
    small, large = csv.DictReader(Path("sweep/summary.csv").read_text().splitlines())
    truth = np.logaddexp.reduce(-energies(instance("ea", 4, couplings="ferro", periodic=True)) / 1.9)
    assert float(small["thermal_log_z"]) == pytest.approx(truth, abs=0.1) and "thermal_binder_error" in large
    assert plot_main(["sweep"]) == 0 and Path("sweep/figure.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("settings", [["protocol=pa"], ["population.teach=true", "anneal.n_annealing=60"]])
def test_ranks_pool_their_populations(settings, loopback):
    done = run_process(
        "problem.size=4",
        "anneal.final_temperature=0.5",
        "population.members=64",
        "trainer.devices=2",
        "out=run",
        *settings,
    )
    assert done.returncode == 0, done.stderr
    answer, truth = (
        read_result("run")["instances"][0],
        np.logaddexp.reduce(-energies(instance("ea", 4)) / 0.5),
    )
    assert abs(answer["thermal"]["log_z"] - truth) < 7 * answer["thermal"]["log_z_error"] < 0.5
    assert (
        len(answer["marginals"]) == 16
        and answer["thermal"]["samples"] >= 2048
        and "binder" in answer["thermal"]
    )


def test_a_sweep_of_glasses_crosses_the_overlap_and_one_of_antiferromagnets_the_peak(capsys, monkeypatch):
    monkeypatch.setattr("lit_anneal.studies.sweep._run_locally", in_this_process)
    job = "grid.problem.size=4,6 problem.periodic=true protocol=pa population.count=4 population.members=128"
    job += " population.sweeps=200 wandb.mode=disabled"
    stops = ["anneal.final_temperature=1.5", "anneal.measure_at=2,2.5,3"]
    more = ["population.count=16", "population.sweeps=2000"]
    assert sweep_main(["out=neel", "problem.couplings=antiferro", *stops, *job.split(), *more]) == 0
    output = capsys.readouterr().out
    assert "the order parameter is the amplitude at the structure factor's peak" in output
    assert float(output.partition("sizes 4 and 6 cross at T = ")[2].split()[0]) == pytest.approx(
        2.27, abs=0.4
    )
    stops = ["grid.anneal.final_temperature=0.3,0.5", "problem.instances=3", "grid.seed=0,1"]
    assert sweep_main(["out=glass", *stops, *job.split()]) == 0
    output = capsys.readouterr().out
    assert "the order parameter is the overlap" in output and "curves of xi / L of sizes 4 and 6" in output
    rows = list(csv.DictReader(Path("glass/disorder.csv").read_text().splitlines()))
    found = [[row[key] for key in ("problem.size", "temperature", "instances", "points")] for row in rows]
    assert found == [[size, temperature, "3", "6"] for size in "46" for temperature in ("0.5", "0.3")]


def test_any_quantity_is_drawn_against_any_swept_key(monkeypatch, capsys):
    monkeypatch.setattr("lit_anneal.studies.sweep._run_locally", in_this_process)
    job = "protocol=exact problem.lattice=honeycomb problem.couplings=ferro anneal.final_temperature=2"
    grid_keys = ["grid.problem.field=0.5,-0.5,0", "grid.problem.size=1,2"]
    assert sweep_main(["out=sweep", *grid_keys, *job.split(), "wandb.mode=disabled"]) == 0
    energy, magnetisation = lit_anneal.plot("sweep", y="energy,magnetisation").axes
    assert (energy.get_xlabel(), energy.get_ylabel()) == ("field", "energy per spin")
    fields, values = magnetisation.lines[0].get_data()
    weights = np.exp(np.array([2, -1, -1, 0]) / 2)  # of a pair of spins, at a field of 0.5
    exact = (weights[0] - weights[3]) / weights.sum()
    assert (list(fields), list(values)) == ([-0.5, 0, 0.5], pytest.approx([-exact, 0, exact], abs=0.02))
    assert lit_anneal.plot("sweep", y="log_z", x="size", per_spin=False).axes[0].get_ylabel() == "ln Z"
    assert (
        plot_main(["sweep", "--y", "overlap_distribution,structure_factor,distance_correlations,state"]) == 0
    )
    assert plot_main(["sweep"]) == 0
    assert plot_main(["sweep", "--y", "colour"]) == plot_main(["sweep", "--x", "colour"]) == 2
    assert "is not one of: temperature, problem.field, problem.size" in capsys.readouterr().err
