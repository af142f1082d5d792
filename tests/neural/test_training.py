import subprocess
import sys

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import energies, flip_matrix, grid, instance, quantum_spectrum, retune, states
from neural.fitting import build, fit

import lit_anneal
from lit_anneal import CQO, RVQA, VCA, VQA, Frontier, IsingDataModule, Timetable
from lit_anneal.neural.data import stack_couplings
from lit_anneal.neural.metrics import Mean
from lit_anneal.neural.models.rnn.family import RNN_KINDS

pytestmark = pytest.mark.filterwarnings("ignore")


def exact_cost(module, problem):
    """<H> - T S - Gamma <X>, by enumeration."""
    log_prob = module.model.log_prob(torch.tensor(states(problem.n))[None].float())[0].double()
    amplitude = (log_prob / 2).exp()
    classical = log_prob.exp() @ (torch.tensor(energies(problem)) + module.temperature * log_prob)
    return classical - module.field * amplitude @ torch.tensor(flip_matrix(problem.n)) @ amplitude


@pytest.mark.parametrize("kind", ["tensor2d", "frontier"])
@pytest.mark.parametrize("protocol", [VCA, VQA, RVQA, CQO])
def test_estimator_matches_the_exact_gradient(protocol, kind):
    problem = grid(2, 3)
    module = protocol(build(kind, [problem]), samples=400_000)
    module.model.floor = 1.0  # keeps the frontier stochastic under CQO
    module.set_fluctuations(0.9, 0.6)
    loss, _, measured = module.estimate(stack_couplings([problem]))
    cost = exact_cost(module, problem)
    (estimate,), (exact,) = (torch.autograd.grad(value, module.model.weights) for value in (loss, cost))
    unit = measured.cost.std() if kind == "frontier" else problem.scale
    assert measured.cost.mean().item() == pytest.approx(cost.item(), abs=0.01)
    assert (estimate * unit - exact).norm() < 0.02 * exact.norm()


@pytest.fixture
def small_regions(monkeypatch):
    retune(monkeypatch, "neural.models.frontier.regions.TUNING", smallest=2)


@pytest.mark.usefixtures("small_regions")
@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_subtree_estimator_has_the_exact_gradient_up_to_a_factor_per_region(backend):
    problem = grid(2, 5)
    module = VCA(Frontier([problem]), samples=400_000, estimator="subtree")
    model, model.backend = module.model, backend
    module.set_fluctuations(0.9, 0.0)
    values = (module.estimate(stack_couplings([problem]))[0], exact_cost(module, problem))
    (estimate,), (exact,) = (torch.autograd.grad(value, model.weights) for value in values)
    factors = []
    for region in model.region.unique():
        found, expected = (each[0, model.region[model.child] == region] for each in (estimate, exact))
        if expected.norm() > 0.1 * exact.norm():  # the others are almost converged, and mostly noise
            assert torch.cosine_similarity(found, expected, 0) > 0.99
            factors.append(found.norm() / expected.norm())
    assert max(factors) > 1.1 * min(factors)  # so some sites were credited with less than the whole


@pytest.mark.parametrize(
    ("protocol", "kind", "estimator"),
    [(VQA, "frontier", "subtree"), (VCA, "tensor1d", "local"), (VCA, "frontier", "other")],
)
def test_an_estimator_that_does_not_apply_is_refused(protocol, kind, estimator):
    with pytest.raises(lit_anneal.InputError, match="estimator"):
        protocol(build(kind, [grid(2, 2)]), estimator=estimator)


class Track(pl.Callback):
    def __init__(self, problem):
        self.problem, self.rows = problem, []

    def on_train_batch_end(self, trainer, module, *_):
        if not module.annealed and module.steps_done > 300 and module.steps_done % 100 == 0:
            self.rows.append((module.temperature, module.field, exact_cost(module, self.problem).item()))


@pytest.mark.parametrize("kind", ["tensor1d", "frontier"])
@pytest.mark.parametrize("protocol", [VCA, VQA])
def test_tracks_the_exact_solution(protocol, kind):
    problem = instance("chain", 6, couplings="pm1", random_field=0.3)
    track, timetable = Track(problem), Timetable(2.0, 2.0, n_warmup=300, n_annealing=120)
    fit(protocol(build(kind, [problem]), 256, 0.01), [problem], timetable, track, steps_per_batch=5)
    assert len(track.rows) == 6
    for temperature, field, cost in track.rows:
        if field:
            exact = quantum_spectrum(problem, field)[0]
        else:
            exact = -temperature * np.logaddexp.reduce(-energies(problem) / temperature)
        assert exact - 1e-4 < cost < exact + 0.015 * abs(exact)


@pytest.mark.parametrize(
    ("kind", "options", "estimator"),
    [
        *((kind, {}, "score") for kind in (*RNN_KINDS, "frontier")),
        ("dilated", {"share_weights": True}, "score"),
        ("frontier", {}, "local"),
        ("frontier", {}, "subtree"),
    ],
)
@pytest.mark.usefixtures("small_regions")
def test_fused_steps_equal_plain_steps(kind, options, estimator):
    problems, modules = [grid(3, 4, seed) for seed in range(2)], []
    for backend in ("numba", "torch"):
        module = VCA(build(kind, problems, **options), 70, 1e-4, eval_samples=8, estimator=estimator)
        module.model.backend = backend
        modules.append(
            fit(module, problems, Timetable(n_warmup=2, n_annealing=2, n_train=3), steps_per_batch=3)
        )
    fast, plain = modules
    assert fast.model.can_descend and not plain.model.can_descend
    for name, expected in plain.adam.state[plain.model.weights].items():
        found = fast.adam.state[fast.model.weights][name].float()
        torch.testing.assert_close(found, expected, atol=2e-3 * expected.abs().max().item(), rtol=0)
    torch.testing.assert_close(
        [fast.best.energy, *fast.last], [plain.best.energy, *plain.last], atol=5e-3, rtol=0
    )


@pytest.mark.parametrize(("protocol", "hidden"), [(VQA, 3), (RVQA, 0)])
def test_fused_steps_in_a_field_equal_plain_steps(protocol, hidden):
    problems, modules = [grid(3, 4, seed) for seed in range(2)], []
    for backend in ("numba", "torch"):
        model, field = (
            Frontier(problems, hidden=hidden, quantum=True),
            lit_anneal.TransverseField(np.linspace(0, 2, 12)),
        )
        model.backend, model.weights.data = (
            backend,
            model.weights + 0.05 * torch.arange(model.weights.shape[1]).sin(),
        )
        module = protocol(model, 70, 1e-4, eval_samples=8, transverse_field=field)
        modules.append(
            fit(module, problems, Timetable(n_warmup=2, n_annealing=2, n_train=3), steps_per_batch=3)
        )
    fast, plain = modules
    assert fast.global_step < plain.global_step
    expected = plain.adam.state[plain.model.weights]["exp_avg"]
    torch.testing.assert_close(
        fast.adam.state[fast.model.weights]["exp_avg"],
        expected,
        atol=5e-3 * expected.abs().max().item(),
        rtol=0,
    )
    torch.testing.assert_close([*fast.last], [*plain.last], atol=5e-3, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{"model.kind": "tensor2d"}, {"steps_per_batch": 50}, {"estimator": "local"}]
)
@pytest.mark.usefixtures("small_regions")
def test_thread_count_changes_nothing(options, teams):
    settings = {
        "n_warmup": 50,
        "n_annealing": 3,
        "n_train": 50,
        "train.samples": 200,
        "eval.samples": 100,
    } | options
    first, second = (lit_anneal.solve(instance("ea", 6), threads=threads, **settings) for threads in (1, 3))
    assert first.instances == second.instances and teams["descend"] == 3


@pytest.mark.parametrize("samples", [9, 70])
def test_a_path_of_many_stretches_learns_as_the_plain_path_does(samples):
    """A model this large goes through the threads' pipeline in several laps."""
    problems, moments = [grid(8, 9)], []
    for backend, threads in (("torch", 1), ("numba", 1), ("numba", 3)):
        module = VCA(lit_anneal.RNN(problems, "tensor2d", 40), samples, 1e-5, eval_samples=8)
        module.model.backend, module.model.threads = backend, threads
        fit(module, problems, Timetable(n_warmup=0, n_annealing=1, n_train=2), steps_per_batch=2)
        moments.append(module.adam.state[module.model.weights]["exp_avg"])
    assert torch.equal(moments[1], moments[2])
    torch.testing.assert_close(moments[1], moments[0], atol=2e-3 * moments[0].abs().max().item(), rtol=0)


@pytest.mark.parametrize("kind", [*RNN_KINDS, "frontier"])
@pytest.mark.parametrize(("protocol", "shape"), [(RVQA, (2, 2)), (VCA, (2, 16))], ids=["dense", "sparse"])
def test_a_step_never_reads_a_value_back_from_its_device(kind, protocol, shape):
    """The meta device holds no values, so a host synchronisation or a stray CPU tensor raises."""
    problems = [grid(*shape)]
    estimator = "subtree" if (kind, protocol) == ("frontier", VCA) else "score"
    module = protocol(build(kind, problems), 4, estimator=estimator).to("meta")
    module.set_fluctuations(1.0, 1.0)
    batch = IsingDataModule(problems).batch.to(torch.device("meta"))
    optimizer = module.configure_optimizers()
    loss, spins, measured = module.estimate(batch)
    module.note_best(measured.energy, spins)
    loss.backward()
    optimizer.step()
    module.evaluation.drawn = 1  # the first chunk's best states are sorted on the host
    module.evaluation.advance(module.model, batch, 0, module.ranks, module.best)
    assert module.model.weights.grad.is_meta and module.best.spins.is_meta


@pytest.mark.parametrize("precision", ["64", "bf16-mixed"])
@pytest.mark.parametrize("kind", ["frontier", "vanilla1d"])
def test_other_precisions_report_float64_energies(precision, kind):
    problem = grid(2, 3)
    options = {"model": {"kind": kind, "backend": "torch"}, "trainer": {"precision": precision}}
    answer = lit_anneal.solve(problem, n_warmup=0, n_annealing=4, keep_samples=1024, **options).instances[0]
    assert answer.mean_energy == pytest.approx(problem.energy(answer.samples).mean(), abs=1e-12)


@pytest.mark.skipif(torch.version.cuda is None, reason="needs a CUDA build of torch")
def test_cuda_finds_a_small_ground_state(cuda_environment):
    program = f"""
import sys, torch, lit_anneal
if not torch.cuda.is_available():
    sys.exit(5)
ring = {{(k, (k + 1) % 7): 1 for k in range(7)}}
for kind in {("frontier", "tensor1d", "dilated")}:
    for protocol in ("vca", "rvqa"):
        options = {{"model.kind": kind, "trainer.accelerator": "cuda", "n_warmup": 50, "n_annealing": 50}}
        options["backend"] = "cuda-graph" if kind == "tensor1d" else "auto"
        assert lit_anneal.solve(({{}}, ring), protocol=protocol, **options).best_energy == -5
"""
    status = subprocess.run([sys.executable, "-c", program], env=cuda_environment).returncode
    if status == 5:
        pytest.skip("needs a GPU")
    assert status == 0


def test_restarts_keep_each_instances_best_model():
    """On a chain the couplings are the exact weights, and their negatives give the highest energy."""
    problems = [instance("chain", 8, seed, couplings="pm1") for seed in (1, 2, 3)]

    class SpoilAllButOne(pl.Callback):
        def on_train_batch_end(self, trainer, module, *_):
            if not module.annealed:
                signs = 2 * torch.eye(3)[module.steps_done - 1, :, None] - 1
                module.model.weights.data.copy_(signs * module.model.couplings)

    timetable = Timetable(n_warmup=0, n_annealing=1, n_train=1, restarts=3)
    module = fit(VCA(Frontier(problems)), problems, timetable, SpoilAllButOne())
    assert module.evaluation.energy.compute().tolist() == [-7, -7, -7]


def test_streaming_metrics_equal_numpy():
    values = 1e6 + np.random.default_rng(0).normal(size=(3, 100))
    mean = Mean(3)
    for chunk in torch.tensor(values).split([1, 60, 39], 1):
        mean.update(chunk)
    np.testing.assert_allclose(mean.compute(), values.mean(1), rtol=1e-14)
    np.testing.assert_allclose(mean.deviations / mean.count, values.var(1), rtol=1e-8)
