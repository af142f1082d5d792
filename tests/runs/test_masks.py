"""Whole runs within a composition or a rule."""

import itertools
import signal
from pathlib import Path

import dimod
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import assert_same_run, grid, read_result, run_process
from masked import case, rule, with_counts

import lit_anneal
from lit_anneal import InputError, from_function, solve
from lit_anneal.engine.loop import RunLoop

NEURAL = {"n_warmup": 5, "n_annealing": 16, "train": {"samples": 256}, "eval": {"samples": 256}}
BRIEF = {
    "exact": {},
    "sa": {"n_annealing": 100, "n_train": 1, "n_warmup": 0, "runs": 128},
    "pa": {"members": 32, "sweeps": 40},
    "vca": NEURAL,
    "cqo": NEURAL,
}
KINDS = ["spins", "factors", "permutation", "rule"]


@pytest.mark.parametrize("protocol", BRIEF)
@pytest.mark.parametrize("name", KINDS)
def test_the_best_answers_are_the_best_allowed_ones(name, protocol):
    known = case(name)
    options = {"keep_samples": 20, "keep_best": 4, **known.options, **BRIEF[protocol]}
    answer = solve(known.problem, protocol=protocol, **options).instances[0]
    assert [each["objective"] for each in answer.alternatives] == pytest.approx(np.sort(known.energies)[:4])
    assert answer.ground_energy == pytest.approx(known.energies.min())
    assert known.holds([answer.best_state, *(each["state"] for each in answer.alternatives)])
    assert answer.feasible and len(answer.samples) == 20
    assert name == "factors" or known.holds(answer.samples)  # a final sample may break a factor's constraint
    assert protocol == "cqo" or answer.best_energy == pytest.approx(known.energies.min())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *itertools.product(KINDS, [{"protocol": each} for each in ("exact", "sa", "pa", "vca")]),
        ("stepwise", {}),
        ("half", {"symmetric": True, "model.kind": "dense"}),
        ("spins", {"teach": True, "members": 16, "sweeps": 20}),
        ("factors", {"teach": True, "members": 16, "sweeps": 20}),
        ("spins", {"model.kind": "tensor2d", "hidden": 4}),
        ("factors", {"model.kind": "tables"}),
        ("rule", {"model.kind": "vanilla1d", "hidden": 4}),
    ],
    ids=str,
)
def test_ln_z_and_the_marginals_are_those_of_the_allowed_states(name, options):
    known = case(name)
    options = known.options | BRIEF[options.get("protocol", "vca")] | options
    if (name, options.get("protocol")) == ("rule", "sa"):  # its weights vary widely
        options["runs"] = 1024
    answer = solve(known.problem, final_temperature=1.5, keep_samples=30, **options).instances[0]
    chances = np.exp(-known.energies / 1.5 - known.log_z(1.5))
    point = answer.thermal
    assert abs(point.log_z - known.log_z(1.5)) <= 5 * point.log_z_error + 1e-9 < 0.6
    assert abs(point.energy - chances @ known.energies) <= 5 * point.energy_error + 1e-9
    lowest = [marginal[0] for marginal in answer.marginals]
    assert lowest == pytest.approx(chances @ (known.states == known.states.min()), abs=0.15)
    assert known.holds(answer.samples)


def test_training_makes_dead_ends_rare_and_the_result_gives_their_share():
    known = case("rule")
    options = {"final_temperature": 1.5, "n_warmup": 0, "eval": {"samples": 2000}}
    untrained = solve(known.problem, lr=1e-9, n_annealing=2, out="untrained", **options).instances[0]
    living = len(known.states) / (3 * 2**5)
    assert untrained.dead_end_share == pytest.approx(1 - living, abs=0.05)
    assert abs(untrained.thermal.log_z - known.log_z(1.5)) < 5 * untrained.thermal.log_z_error
    assert known.energies.min() <= untrained.mean_energy <= known.energies.max()
    assert "e+" not in Path("untrained/metrics.csv").read_text()
    assert np.nanmax(np.load("untrained/final_energies.npy")) <= known.energies.max()
    assert solve(known.problem, n_annealing=30, **options).instances[0].dead_end_share < 0.02 < 1 - living


@pytest.mark.parametrize("name", ["spins", "permutation", "rule"])
def test_a_loaded_model_keeps_the_mask(name):
    known = case(name)
    solve(known.problem, final_temperature=1.5, out="run", **known.options, **NEURAL | {"n_annealing": 1})
    stored = lit_anneal.load_model("run", problem=known.problem)
    assert known.holds(stored.sample(300)) and known.holds(stored.boltzmann_samples(20))
    assert stored.amplitudes(np.ones((1, known.problem.n))) == 0
    if name == "rule":
        with pytest.raises(InputError, match="does not store its rule"):
            lit_anneal.load_model("run").sample(1)
        laxer = from_function(
            known.problem.hamiltonian.function, 6, 3, allowed=lambda x: rule(x) | (x.shape[1] == 5)
        )
        with pytest.raises(InputError, match="another problem"):
            lit_anneal.load_model("run", problem=laxer)
    else:
        assert known.holds(lit_anneal.load_model("run").sample(50))
        assert np.square(stored.amplitudes(known.states)).sum() == pytest.approx(1, abs=1e-4)


def stop_soon(patch):
    ticks, tick = itertools.count(), RunLoop.tick

    def stopping(loop, work):
        loop.stop.signal_number = signal.SIGTERM * (next(ticks) >= 4)
        tick(loop, work)

    patch.setattr(RunLoop, "tick", stopping)


@pytest.mark.parametrize("protocol", ["sa", "pa", "vca"])
@pytest.mark.parametrize("name", ["spins", "stepwise"])
def test_a_run_resumes_exactly(name, protocol, monkeypatch):
    known = case(name)
    options = {"protocol": protocol, "final_temperature": 1.5, **known.options, **BRIEF[protocol]}
    solve(known.problem, out="whole", **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_soon(patch)
        solve(known.problem, out="stopped", **options)
    solve(known.problem, resume="stopped", **options)
    assert_same_run(Path("whole"), Path("stopped"))


def test_the_polish_swaps_until_no_swap_helps():
    problem = lit_anneal.generate("sk", 30, random_field=1.0, composition=[22, 8])
    answer = solve(
        problem, model={"kind": "dense"}, n_warmup=0, n_annealing=1, n_train=1, eval={"samples": 8}
    ).instances[0]
    state = np.array(answer.best_state)
    swapped = [
        np.where(np.isin(range(30), pair), -state, state) for pair in itertools.combinations(range(30), 2)
    ]
    swapped = [each for each in swapped if each.sum() == state.sum()]
    assert (answer.found_by, state.sum(), answer.ground_energy) == ("polish", -14, None)
    assert problem.energy(np.array(swapped)).min() > answer.best_energy


@pytest.mark.parametrize("name", ["spins", "factors", "permutation"])
def test_fixed_values_and_initial_states_count_towards_the_composition(name):
    known = case(name)
    value = int(known.states.max())
    options = {"protocol": "sa", **known.options, **BRIEF["sa"]}
    answer = solve(known.problem, fixed={2: value}, **options).instances[0]
    assert answer.best_energy == pytest.approx(known.energies[known.states[:, 2] == value].min())
    assert known.holds(answer.best_state) and answer.best_state[2] == value
    for start in (known.states[0], {0: value}):
        assert known.holds(solve(known.problem, initial_states=[start], **options).instances[0].best_state)
    with pytest.raises(InputError, match=r"initial_states\[0\] breaks the composition"):
        solve(known.problem, initial_states=[np.ones(known.problem.n, int)], **options)
    with pytest.raises(
        InputError, match=f"fixed gives the value {value} to 4 variables, but the composition has"
    ):
        solve(known.problem, fixed=dict.fromkeys(range(4), value), **options)


@pytest.mark.parametrize(
    ("vartype", "total", "fixed"), [("BINARY", 2, {}), ("SPIN", -2, {}), ("BINARY", 2, {"b": 1})]
)
def test_a_model_whose_only_row_is_a_count_can_be_measured(vartype, total, fixed):
    objective = dimod.generators.uniform(6, vartype, -1, 1, seed=1)
    objective.relabel_variables(dict(enumerate("abcdef")))
    model = dimod.ConstrainedQuadraticModel.from_bqm(objective)
    model.add_constraint([(name, 3) for name in "abcdef"], "==", 3 * total)
    states = with_counts([0, 1] if vartype == "BINARY" else [-1, 1], [4, 2])
    states = states[states[:, 1] == 1] if fixed else states
    energies = objective.energies((states, list("abcdef")))
    answer = solve(model, protocol="exact", final_temperature=0.7, fixed=fixed, out="run").instances[0]
    assert answer.thermal.log_z == pytest.approx(np.logaddexp.reduce(-energies / 0.7))
    assert answer.assignment == dict(zip("abcdef", states[energies.argmin()]))
    assert solve(model, fixed=fixed, resume="run").instances[0].best_state == answer.best_state
    model.add_constraint([("a", 1), ("c", 1)], "<=", 1)
    with pytest.raises(InputError, match="does not apply to a constrained model"):
        solve(model, final_temperature=0.7)


@pytest.mark.parametrize("composition", [[8, 0], [0, 8], [7, 1]])
@pytest.mark.parametrize("protocol", ["sa", "pa", "vca"])
def test_a_composition_that_leaves_little_choice(composition, protocol):
    problem = grid(2, 4)
    point = solve(problem, composition=composition, protocol=protocol, final_temperature=2, **BRIEF[protocol])
    exact = np.logaddexp.reduce(-problem.energy(with_counts([-1, 1], composition)) / 2)
    assert point.instances[0].thermal.log_z == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"composition": [4, 3]}, r"composition=\[4, 3\] adds up to 7, but there are 8 variables"),
        ({"composition": [4, 2, 2]}, "a count for each of the 2 values"),
        ({"composition": [9, -1]}, "negative count"),
        ({"composition": [4.5, 3.5]}, "problem.composition"),
        *(
            ({"protocol": name}, "cannot keep within the composition .*; use one of: vca, cqo, sa")
            for name in ("vqa", "rvqa", "sqa", "search")
        ),
        ({"protocol": "exact", "final_field": 1}, "flips single spins"),
        ({"estimator": "subtree"}, "biased under a composition"),
        ({"symmetric": True}, "model.symmetric needs"),
        ({"protocol": "exact", "memory": 1e-6}, "has to list the states"),
    ],
)
def test_what_cannot_keep_a_composition_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(grid(2, 4, fields=0), **{"composition": [5, 3]} | options)


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (lambda x: torch.ones(len(x), 2, dtype=bool), r"must give a tensor \[B, 3\].* it gave \[13, 2\]"),
        (lambda x: torch.ones(3, dtype=bool), r"must give a tensor \[B, 3\]"),
        (lambda x: torch.ones(len(x), 3), "must give booleans"),
        (lambda x: torch.full((len(x), 3), x.shape[1] < 2), "the rule allows nothing"),
        (lambda x: x[:, 7], r"the rule fails \(IndexError"),
        (lambda x: torch.rand(len(x), 3) < 0.7, "must not depend on chance"),
        ("rule", "must be a function of the first values"),
    ],
)
def test_a_bad_rule_is_refused(allowed, message):
    with pytest.raises(InputError, match=message):
        solve(from_function(lambda x: x.sum(1), 4, 3, allowed=allowed))


def test_a_rule_and_a_composition_apply_together():
    known = case("rule")
    is_kept = (np.sort(known.states) == [0, 0, 1, 1, 1, 2]).all(1)
    point = (
        solve(known.problem, composition=[2, 3, 1], protocol="exact", final_temperature=1)
        .instances[0]
        .thermal
    )
    assert point.log_z == pytest.approx(np.logaddexp.reduce(-known.energies[is_kept]))


def test_the_command_line_takes_a_composition(train):
    job = ["problem.size=3", "problem.instances=2", "problem.composition=[6,3]", "anneal.n_annealing=20"]
    status, output, _ = train(*job, "out=run")
    assert (status, "within the composition [6, 3]" in output) == (0, True)
    answers = read_result("run")["instances"]
    assert [(sum(each["best_state"]), each["solved"]) for each in answers] == [(-3, True)] * 2
    Path("graph.txt").write_text("4 3\n1 2 1\n1 3 1\n1 4 1\n")
    assert train("graph.txt", "problem.composition=[2,2]", "out=bisection")[0] == 0
    assert read_result("bisection")["instances"][0]["best_objective"] == 2


def test_a_trainer_of_your_own_needs_a_model_of_the_masked_problem():
    problem = lit_anneal.generate("ea", 3, composition=[6, 3])

    def fit(module):
        schedule = lit_anneal.AnnealingSchedule(lit_anneal.Timetable(n_warmup=0, n_annealing=2))
        trainer = pl.Trainer(
            max_epochs=-1,
            callbacks=[schedule],
            logger=False,
            enable_progress_bar=False,
            enable_checkpointing=False,
        )
        trainer.fit(module, lit_anneal.IsingDataModule(problem))
        trainer.save_checkpoint("own.ckpt")

    fit(lit_anneal.VCA(lit_anneal.Frontier([problem])))
    assert (lit_anneal.load_model("own.ckpt").sample(40).sum(2) == -3).all()
    with pytest.raises(InputError, match="another composition or rule"):
        fit(lit_anneal.VCA(lit_anneal.Frontier([lit_anneal.generate("ea", 3)])))
    with pytest.raises(InputError, match="flips single spins"):
        fit(lit_anneal.VQA(lit_anneal.Frontier([problem])))


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", ["protocol=sa", "protocol=pa anneal.final_temperature=1", "protocol=vca", "anneal.restarts=2"]
)
def test_ranks_keep_the_composition(more, loopback):
    job = "problem.size=4 problem.field=2 problem.composition=[12,4] anneal.n_annealing=20 trainer.devices=2"
    done = run_process(*job.split(), *more.split(), "out=run")
    assert done.returncode == 0, done.stderr
    answer = read_result("run")["instances"][0]
    assert (sum(answer["best_state"]), answer["solved"]) == (-8, True)
