"""One network for a family of problems."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch

import lit_anneal
from lit_anneal import VCA, AnnealingSchedule, Ansatz, FreshInstances, InputError, Samples, Timetable
from lit_anneal.neural.data import stack_couplings


class FollowsFields(Ansatz):
    """With a gain of 2 / T it is exact for free spins in any fields."""

    def __init__(self, problems):
        super().__init__(problems[0].n, len(problems))
        self.gain = torch.nn.Parameter(torch.zeros(()))
        self.seen = []

    def set_couplings(self, couplings):
        self.fields = couplings.fields.float()[:, None]
        self.seen.append(couplings.fields.clone())

    def log_prob(self, spins):
        return torch.nn.functional.logsigmoid(self.gain * self.fields * spins).sum(2)

    def sample(self, draw):
        spins = torch.where(self.uniforms(draw) < (self.gain * self.fields).sigmoid(), 1.0, -1.0)
        return Samples(spins, self.log_prob(spins))


def free_spins(seed, n=4):
    return lit_anneal.from_couplings(np.zeros((n, n)), np.random.default_rng(seed).normal(size=n))


def fitted(steps, model=None, checkpoint=None, **options):
    data = FreshInstances(free_spins, instances=4)
    module = VCA(model or FollowsFields(data.problems), samples=64, lr=0.05, eval_samples=64)
    timetable = Timetable(temperature=1, final_temperature=1, n_warmup=steps, n_annealing=1, n_train=1)
    trainer = pl.Trainer(
        accelerator="cpu",
        max_epochs=-1,
        callbacks=[AnnealingSchedule(timetable, steps_per_batch=1)],
        default_root_dir="family",
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **options,
    )
    trainer.fit(module, data, ckpt_path=checkpoint)
    return module, trainer


def test_a_network_trained_on_fresh_instances_samples_an_unseen_one():
    module, _ = fitted(150)
    assert len({fields.numpy().tobytes() for fields in module.model.seen}) > 150
    assert module.model.gain.item() == pytest.approx(2, abs=0.1)
    unseen = free_spins(0)
    trained = lit_anneal.load_model("family", ansatz=FollowsFields, problem=unseen)
    assert trained.sample(20_000)[0].mean(0) == pytest.approx(np.tanh(unseen.fields), abs=0.05)
    with pytest.raises(InputError, match="problem="):
        lit_anneal.load_model("family", ansatz=FollowsFields)


def test_a_resumed_fit_goes_on_with_the_same_instances():
    whole, _ = fitted(8)
    fitted(8, max_steps=4)[1].save_checkpoint("half.ckpt")
    resumed, _ = fitted(8, checkpoint="half.ckpt")
    assert resumed.model.gain.item() == whole.model.gain.item()


def test_a_runs_folder_samples_its_own_instances_and_an_unseen_one():
    problems = [free_spins(seed) for seed in (1, 3)]
    lit_anneal.solve(problems[:1] * 2, ansatz=FollowsFields, n_warmup=20, n_annealing=1, lr=0.1, out="run")
    for given, expected in ((None, problems[0]), (problems[1], problems[1])):
        model = lit_anneal.load_model("run", ansatz=FollowsFields, problem=given).model
        assert model.gain.item() > 0.5 and model.fields[0, 0].numpy() == pytest.approx(expected.fields)


def test_any_other_model_refuses_an_unseen_problem():
    lit_anneal.solve(free_spins(1), n_warmup=0, n_annealing=1, out="run")
    with pytest.raises(InputError, match="another problem"):
        lit_anneal.load_model("run", problem=free_spins(2))
    with pytest.warns(lit_anneal.InputWarning, match="only their average"):
        fitted(1, lit_anneal.RNN([free_spins(1)] * 4, "dilated", 2), enable_checkpointing=False)


@pytest.mark.parametrize("size", [4, 60], ids=["dense", "sparse"])
def test_the_matrix_gives_the_energy_whether_or_not_the_graphs_differ(size):
    graphs = FreshInstances(lambda seed: lit_anneal.generate("er", size, seed, probability=0.3), instances=3)
    chains = [lit_anneal.generate("chain", size, seed, field=0.5) for seed in (1, 2)]
    for problems, batch in ((graphs.problems, graphs.batch), (chains, stack_couplings(chains))):
        spins = np.random.default_rng(0).choice([-1.0, 1.0], size)
        energies = (
            batch.offset.numpy() - batch.matrix().numpy() @ spins @ spins / 2 - batch.fields.numpy() @ spins
        )
        assert energies == pytest.approx([float(each.energy(spins)) for each in problems])


def test_instances_of_other_sizes_or_kinds_are_refused():
    with pytest.raises(InputError, match="same number of spins"):
        FreshInstances(lambda seed: free_spins(seed, 2 + seed % 5))
    with pytest.raises(InputError, match="quadratic"):
        FreshInstances(lambda seed: lit_anneal.generate("pspin", 4, seed))
