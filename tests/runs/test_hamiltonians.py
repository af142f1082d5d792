"""Quantum Hamiltonians and drivers, from `solve` and the command line to their results."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import assert_same_run, flip_matrix, read_result, run_process, states
from paulis import lowest, matrix, mean, on_each, random_terms, renyi, ring, xxz

import lit_anneal
from lit_anneal import (
    VCA,
    VQA,
    AnnealingSchedule,
    Ansatz,
    Frontier,
    InputError,
    IsingDataModule,
    RenyiEntropy,
    Samples,
    Timetable,
    Wavefunction,
    from_pauli,
    generate,
    load_model,
    solve,
)
from lit_anneal.problems.masks.compositions import with_composition

N = 6
HEISENBERG = xxz(ring(N))
FRUSTRATED = HEISENBERG + xxz(ring(N, 2), 0.3, 0.3)
TILTED = xxz(ring(N), 0.3, -1) + on_each("Y", N, 1.2) + on_each("Z", N, 0.4)
CLUSTER = [("ZXZ", ((k - 1) % N, k, (k + 1) % N), -0.3) for k in range(N)] + on_each("X", N, -1)
CLUSTER += [("ZZZ", (0, 1, 2), 0.5)]
BRIEF = {"n_annealing": 50, "lr": 0.02, "units": 4, "train.samples": 256, "threads": 1}
GLANCE = {"n_annealing": 4, "n_warmup": 0, "train.samples": 64, "threads": 1, "eval.samples": 64}
PROBE = [("XX", (0, 1), 1), ("YZ", (2, 3), 0.5), ("Z", (0,), 1), ("I", (1,), 2)]
OBSERVABLES = {"probe": from_pauli(PROBE), "entanglement": RenyiEntropy([0, 1])}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def quantum(terms, **options):
    return solve(from_pauli(terms), **options).instances[0].quantum


@pytest.mark.parametrize("terms", [HEISENBERG, TILTED, CLUSTER, random_terms(N, 4), random_terms(9, 5, 40)])
def test_exact_diagonalisation(terms):
    n = from_pauli(terms).n
    energy, vector = lowest(terms, n)
    answer = solve(from_pauli(terms), protocol="exact", observables=OBSERVABLES).instances[0]
    point = answer.quantum
    assert (point.field, point.energy) == pytest.approx((0, energy))
    assert answer.status != "optimal" and answer.ground_energy is None
    if "degenerate" not in " ".join(answer.notes):
        assert (point.probe, point.entanglement) == pytest.approx((mean(PROBE, vector), renyi(vector, 2)))
        assert point.transverse_magnetisation == pytest.approx(mean(on_each("X", n, 1 / n), vector), abs=1e-9)
        assert answer.magnetisations == pytest.approx(abs(vector) ** 2 @ states(n), abs=1e-8)


def test_exact_diagonalisation_gives_varbenchs_energy():
    problem = generate("heisenberg", 4, periodic=True, j2=0.5)
    assert solve(problem, protocol="exact").instances[0].quantum.energy == pytest.approx(
        -33.8316934, abs=1e-7
    )


def test_the_sector_is_chosen_searched_or_named():
    in_field = HEISENBERG + on_each("Z", N, -2.5)
    answer = solve(from_pauli(in_field), protocol="exact").instances[0]
    ups = min(range(N + 1), key=lambda ups: lowest(in_field, N, ups)[0])
    assert ups > 3 and answer.quantum.sector == [N - ups, ups] and "every sector" in answer.notes[-1]
    for options in ({"protocol": "exact"}, BRIEF):
        answer = solve(from_pauli(in_field), composition=[4, 2], keep_samples=9, **options).instances[0]
        assert answer.quantum.energy == pytest.approx(lowest(in_field, N, 2)[0], rel=0.02)
        assert answer.quantum.sector == [4, 2] and (answer.samples.sum(1) == -2).all()
        assert "only the sector with 4 spins down and 2 up" in answer.notes[-1]
    assert "all its sectors" in solve(from_pauli(in_field), **GLANCE).instances[0].notes[-1]


@pytest.mark.parametrize("terms", [HEISENBERG, FRUSTRATED, slow(TILTED), slow(CLUSTER)])
def test_vqa_finds_the_state_and_its_errors_cover_the_truth(terms):
    energy, vector = lowest(terms, N)
    point = quantum(terms, observables=OBSERVABLES, out="run", **BRIEF)
    assert point.energy == pytest.approx(energy, rel=0.03)
    truth = {"energy": energy, "probe": mean(PROBE, vector), "entanglement": renyi(vector, 2)}
    for name, value in truth.items():
        assert abs(point[name] - value) <= 5 * point[f"{name}_error"], name
    found = load_model("run").amplitudes(states(N))[0]
    assert np.vdot(found, found) == pytest.approx(1, abs=1e-4) and abs(np.vdot(found, vector)) > 0.95
    diagonal = matrix(terms, N).diagonal().real
    everywhere = diagonal[states(N).sum(1) == 0] if "sector" in point else diagonal
    assert point.v_score == pytest.approx(
        N * point.variance / (point.energy - everywhere.mean()) ** 2, rel=0.1
    )


@pytest.mark.parametrize("kind", ["dense", slow("tensor1d")])
def test_other_models_learn_a_phase(kind):
    terms = [*on_each("Y", 3, 1), ("ZZ", (0, 1), 0.5)]
    options = {"model.kind": kind, "hidden": 4, "n_annealing": 40, "n_warmup": 0, "lr": 0.03, "threads": 1}
    assert quantum(terms, **options).energy == pytest.approx(lowest(terms, 3)[0], rel=0.05)
    assert quantum(terms, phase_units=0, **options | GLANCE).energy > -1


class Product(Ansatz):
    def __init__(self, problems):
        super().__init__(problems[0].n)
        self.logits = torch.nn.Parameter(torch.zeros(self.n))
        self.angles = torch.nn.Parameter(torch.full((self.n,), 0.3))

    def log_prob(self, spins):
        return torch.nn.functional.logsigmoid(spins * self.logits).sum(2)

    def sample(self, draw):
        spins = torch.where(self.uniforms(draw) < self.logits.sigmoid(), 1.0, -1.0)
        return Samples(spins, self.log_prob(spins))

    def phase(self, spins):
        return spins @ self.angles


def test_a_users_ansatz_adds_a_phase_with_one_method(monkeypatch):
    terms = on_each("X", 3, 2) + on_each("Y", 3, 1) + on_each("Z", 3, 2)
    point = quantum(terms, ansatz=Product, n_annealing=40, n_warmup=0, lr=0.05, out="run")
    assert point.energy == pytest.approx(-9, rel=0.01)
    found = load_model("run", Product).amplitudes(states(3))[0]
    assert abs(np.vdot(found, lowest(terms, 3)[1])) > 0.99
    monkeypatch.setattr(Product, "phase", lambda self, spins: spins)
    with pytest.raises(InputError, match=r"Product.phase must return a real tensor \[I, B\]"):
        quantum(terms, ansatz=Product, **GLANCE)


def test_a_state_that_is_too_high_is_not_called_reliable():
    """This one is an eigenstate, so its variance says nothing."""
    point = quantum(on_each("X", 3, 1), ansatz=Frozen, **GLANCE | {"n_annealing": 20})
    assert point.energy == pytest.approx(3) and not point.reliable and "diagonalise" in point.doubts[-1]


class Frozen(Product):
    def phase(self, spins):
        return 0 * spins @ self.angles


def test_each_measured_field_has_its_state():
    chain = lit_anneal.from_couplings(dict.fromkeys(ring(N), 1.0))
    couplings = [("ZZ", bond, -1) for bond in ring(N)]
    for folder, problem, terms in (
        ("a", chain, couplings),
        ("b", from_pauli(couplings + PROBE), couplings + PROBE),
    ):
        options = {"final_field": 0.8, "measure_at": [3], "observables": OBSERVABLES, "symmetries": 12}
        curve = solve(problem, protocol="vqa", out=folder, **options | BRIEF).instances[0].quantum_curve
        options.pop("symmetries")
        exact = solve(problem, protocol="exact", **options).instances[0].quantum_curve
        for point, known in zip(curve, exact, strict=True):
            energy, vector = lowest(terms + on_each("X", N, -point.field), N)
            assert (known.energy, known.probe) == pytest.approx((energy, mean(PROBE, vector)))
            found = load_model(folder, field=point.field).amplitudes(states(N))[0]
            assert mean(terms + on_each("X", N, -point.field), found) == pytest.approx(energy, rel=0.08)
    with pytest.raises(InputError, match=r"stored fields are: 3, 0\.8"):
        load_model("a", field=2)


@pytest.mark.parametrize(
    "driver", [slow("xx"), "catalyst", slow(from_pauli(random_terms(N, 7) + on_each("X", N, -1)))]
)
def test_a_driver_anneals_a_classical_problem(driver):
    problem = generate("sk", N)
    result = solve(problem, driver=driver, polish=False, n_annealing=40, lr=0.03, threads=1)
    assert result.protocol == "vqa" and result.instances[0].solved
    assert result.instances[0].success_probability > 0.2 or not isinstance(driver, str)


def test_the_driver_is_what_gamma_multiplies():
    couplings = [("ZZ", bond, -1) for bond in ring(N)] + on_each("Z", N, -0.3)
    problem = lit_anneal.from_ising(dict.fromkeys(range(N), -0.3), dict.fromkeys(ring(N), -1.0))
    driver = [*on_each("X", N, -1), ("XX", (4, 1), 0.8), ("ZZ", (0, 3), 0.5)]
    energy = lowest(couplings + [(*term[:2], 1.5 * term[2]) for term in driver], N)[0]
    for options, tolerance in (({"protocol": "exact"}, 1e-9), (BRIEF, 0.02)):
        point = solve(problem, driver=from_pauli(driver), final_field=1.5, **options).instances[0].quantum
        assert point.energy == pytest.approx(energy, rel=tolerance)


@pytest.mark.parametrize("protocol", ["vqa", slow("rvqa")])
def test_an_exchange_driver_keeps_a_composition(protocol):
    problem = generate("sk", 8, field=1)
    options = {"composition": [5, 3], "keep_samples": 20, "n_annealing": 30, "polish": False, "threads": 1}
    answer = solve(problem, protocol=protocol, driver="exchange", **options).instances[0]
    assert (answer.samples.sum(1) == -2).all() and answer.solved


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"protocol": name}, f"={name} cannot take a quantum")
            for name in ("vca", "sa", "sqa", "search", "pa")
        ),
        ({"final_temperature": 1}, "final_temperature does not apply"),
        ({"fixed": {0: 1}}, "fixed does not apply"),
        ({"composition": [3, 3], "final_field": 1}, "would break the composition"),
        ({"composition": [3, 3], "driver": from_pauli(on_each("X", 2, 1))}, "would break the composition"),
        ({"driver": from_pauli([("X", ("far",), 1)])}, "acts on the spin 'far'"),
        ({"driver": from_pauli([("Z", (0,), 1)])}, "flips no spin"),
        ({"driver": generate("sk", N)}, "must come from from_pauli"),
        ({"observables": {"s": RenyiEntropy([9])}}, "has the spin 9"),
        ({"backend": "cuda-graph"}, "cuda|GPU"),
        ({"protocol": "exact", "memory": 1e-9}, "elimination.memory allows"),
        ({"best_known": -3}, "best_known does not apply"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        quantum(HEISENBERG, **options)


def test_refusals_for_other_problems():
    classical = generate("sk", N)
    for problem, options, message in [
        (from_pauli(TILTED), {"composition": [3, 3]}, "does not conserve the magnetisation"),
        (from_pauli(TILTED), {"optimizer": "sr"}, "cannot learn a phase"),
        (classical, {"driver": "xx", "protocol": "sqa"}, "cannot follow a driver; use one of: vqa, rvqa"),
        (classical, {"driver": "xx", "protocol": "exact"}, "needs anneal.final_field"),
        (classical, {"protocol": "vqa", "final_field": 0}, "must be above 0"),
        (classical, {"protocol": "vqa", "ground_state": True}, "is classical"),
        (
            classical,
            {"protocol": "sqa", "final_field": 1, "observables": OBSERVABLES},
            "by protocol=vqa or exact",
        ),
        (classical, {"symmetries": 4}, "model.symmetries needs"),
        ([classical, from_pauli(TILTED)], {}, "cannot mix"),
    ]:
        with pytest.raises(InputError, match=message):
            solve(problem, **options)


@pytest.mark.slow
def test_a_diagonal_hamiltonian_is_also_a_classical_problem():
    terms = [("ZZ", (0, 1), 1), ("ZZZ", (0, 1, 2), 0.5), ("Z", (0,), 0.2)]
    assert solve(from_pauli(terms), protocol="sa").best_energy == pytest.approx(-1.7)
    assert quantum(terms, protocol="exact").energy == pytest.approx(-1.7)
    assert quantum(terms, **BRIEF).energy == pytest.approx(-1.7, abs=0.25)


class Stops(pl.Callback):
    at = None

    def on_train_batch_end(self, trainer, module, *_):
        if module.steps_done == self.at:
            raise KeyboardInterrupt


@pytest.mark.parametrize(("terms", "step"), [slow(HEISENBERG, 20), (FRUSTRATED, 20), slow(FRUSTRATED, 40)])
def test_a_run_resumes_exactly(terms, step, monkeypatch):
    options = GLANCE | {
        "n_annealing": 8,
        "observables": OBSERVABLES,
        "every_seconds": 0,
        "callbacks": [Stops],
    }
    quantum(terms, out="whole", **options)
    monkeypatch.setattr(Stops, "at", step)
    with pytest.raises(KeyboardInterrupt):
        quantum(terms, out="parts", **options)
    monkeypatch.setattr(Stops, "at", None)
    with pytest.raises(InputError, match="another problem"):
        quantum(terms[1:], resume="parts", callbacks=[Stops])
    quantum(terms, resume="parts", observables=OBSERVABLES, callbacks=[Stops])
    assert_same_run(Path("whole"), Path("parts"))


def test_the_command_line(train):
    brief = ["anneal.n_annealing=4", "problem.size=4", "problem.dim=1"]
    code, output, *_ = train(
        "problem.kind=heisenberg", "problem.couplings=uniform", "problem.instances=2", *brief
    )
    assert code == 0 and "Gamma = 0: energy" in output and "2 spins down and 2 up was searched" in output
    assert train("problem.kind=rydberg", "protocol=exact", "out=atoms", *brief[1:])[0] == 0
    assert "structure_factor" in json.loads(Path("atoms/result.json").read_text())["instances"][0]["quantum"]
    assert train("problem.kind=rydberg", "protocol=sa")[0] == 2
    assert train("problem.driver=exchange", "problem.composition=2,2", *brief)[0] == 0


def test_a_trainer_of_your_own():
    problem = from_pauli(HEISENBERG)

    def fit(module, problem=problem):
        schedule = AnnealingSchedule(Timetable(0.0, 0.0, 0, 30, ground_state=module.quantum))
        trainer = pl.Trainer(callbacks=[schedule], logger=False, enable_checkpointing=False, max_epochs=-1)
        trainer.fit(module, IsingDataModule(problem))
        return trainer

    with pytest.raises(InputError, match="VCA cannot take terms that flip spins"):
        fit(VCA(Frontier([problem])))
    with pytest.raises(InputError, match=r"use Wavefunction\(model, problem\)"):
        fit(VQA(Frontier([problem])))
    tilted = with_composition(from_pauli(TILTED), [3, 3])
    with pytest.raises(InputError, match="does not conserve the magnetisation"):
        fit(VQA(Wavefunction(Frontier([tilted], quantum=True), tilted)), tilted)
    module = VQA(Wavefunction(Frontier([problem], hidden=4, quantum=True), problem), 128, 0.03)
    fit(module).save_checkpoint("own.ckpt")
    found = load_model("own.ckpt").amplitudes(states(N))[0]
    assert mean(HEISENBERG, found) == pytest.approx(lowest(HEISENBERG, N)[0], rel=0.1)
    assert isinstance(VQA.load_from_checkpoint("own.ckpt").model, Wavefunction)


def test_a_blockade_sets_no_unit():
    atoms = generate("rydberg", 9, dim=1, blockade=3.3, detuning=1.5)
    energy = np.linalg.eigvalsh(np.diag(atoms.energy(states(9))) - flip_matrix(9) / 2)[0]
    bits = lit_anneal.Problem(hamiltonian=atoms.hamiltonian, labels=range(9))
    for exact in (solve(atoms, protocol="exact"), solve(bits, protocol="exact", final_field=0.5)):
        assert exact.instances[0].quantum.energy == pytest.approx(energy, abs=1e-9)
    result = solve(bits, protocol="vqa", final_field=0.5, n_annealing=100, threads=1)
    assert result.config["anneal"]["field"] < 3 and result.step_kind == "fused"
    assert result.instances[0].quantum.energy == pytest.approx(energy, rel=5e-3)


@pytest.mark.slow
def test_two_ranks_share_the_samples_of_a_state_with_a_phase(loopback):
    job = "problem.kind=heisenberg problem.dim=1 problem.size=6 problem.periodic=true problem.j2=0.3 out=run"
    job += " trainer.devices=2 anneal.n_annealing=60 train.lr=0.02 wandb.mode=disabled"
    done = run_process(*job.split())
    assert done.returncode == 0, done.stderr
    found = read_result("run")["instances"][0]["quantum"]["energy"]
    assert found == pytest.approx(lowest(FRUSTRATED, N)[0], rel=0.03)


def test_a_stored_state_is_not_that_of_a_hamiltonian_with_other_flips():
    def model(field):
        return lit_anneal.from_pauli([("ZZ", (0, 1), 1.0), ("X", (0,), field), ("X", (1,), field)])

    with warnings.catch_warnings(action="ignore"):
        lit_anneal.solve(model(-1.0), n_warmup=1, n_annealing=1, eval={"samples": 64}, out="run")
    assert lit_anneal.load_model("run", problem=model(-1.0)).sample(1).shape == (1, 1, 2)
    with pytest.raises(lit_anneal.InputError, match="another problem"):
        lit_anneal.load_model("run", problem=model(-2.0))
