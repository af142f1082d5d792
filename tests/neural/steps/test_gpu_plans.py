"""What can be checked of the GPU paths without a GPU."""

import pytest
import pytorch_lightning as pl
import torch
from helpers import grid
from neural.fitting import build, fit
from torch.fx.experimental.proxy_tensor import make_fx

import lit_anneal
from lit_anneal import RVQA, VCA, InputWarning, Timetable
from lit_anneal.config.loading import split_arguments
from lit_anneal.engine.placement import placement
from lit_anneal.neural.hardware import hardware_of
from lit_anneal.neural.models.tables.ansatz import Tables
from lit_anneal.neural.steps import recorded
from lit_anneal.runs.planning import plan_run
from lit_anneal.runs.settings import checked_config, collect
from lit_anneal.runs.source import problem_groups


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("protocol", "kind", "estimator"),
    [
        (RVQA, "tensor2d", "score"),
        (RVQA, "frontier", "score"),
        (VCA, "frontier", "subtree"),
        (VCA, "frontier", "local"),
        (VCA, "tables", "score"),
    ],
)
def test_a_recorded_step_serves_for_all_later_ones(monkeypatch, protocol, kind, estimator):
    """A trace, like a CUDA graph, freezes Python's values and reads tensors afresh."""
    traces, problems, modules = [], [grid(2, 2)], []

    def record(work):
        work()  # the warm-up, as on a GPU
        traces.append(make_fx(work)())
        return torch.no_grad()(traces[0])

    monkeypatch.setattr(recorded, "record", record)
    for backend in ("torch", "cuda-graph"):
        model = Tables(problems[0], 0, 2, [1.0, 0.1], 1) if kind == "tables" else build(kind, problems)
        module = protocol(model, 16, 0.01, eval_samples=8, estimator=estimator)
        module.model.backend = backend
        modules.append(
            fit(module, problems, Timetable(2.0, 2.0, n_warmup=1, n_annealing=3, n_train=1, restarts=2))
        )
    eager, replayed = ([each.model.weights, each.best.energy, *each.last] for each in modules)
    torch.testing.assert_close(replayed, eager)
    assert (len(traces), module.step_kind) == (1, "cuda-graph")
    assert "lift_fresh" not in traces[0].code  # which would be a copy from the host


def hardware(monkeypatch, settings, gpus=4):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr("lit_anneal.runs.accelerator.checked_gpu", lambda index: None)
    config = checked_config(collect(split_arguments(["threads=2", *settings.split()])))
    place = placement(config.trainer, config.threads)
    state = plan_run(config, problem_groups(config.problem), place)
    config, place = state.configs[0], place.alone if state.division.parts > 1 else place
    return hardware_of(config.trainer, config.model.backend, place)


@pytest.mark.parametrize("devices", ["[2]", "2"])
def test_auto_takes_the_gpus_that_are_named_or_counted(monkeypatch, devices):
    assert hardware(monkeypatch, f"config=paper/chain trainer.devices={devices}")[0]["accelerator"] == "cuda"


@pytest.mark.parametrize(("visible", "own"), [(1, 0), (4, 2)])
@pytest.mark.parametrize("instances", [1, 8])
def test_a_slurm_task_finds_its_gpu_whether_or_not_it_sees_the_others(monkeypatch, visible, own, instances):
    for name, value in {"NTASKS": 8, "NTASKS_PER_NODE": 4, "PROCID": 6, "LOCALID": 2}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    settings = f"trainer.accelerator=gpu trainer.devices=4 trainer.num_nodes=2 problem.instances={instances}"
    options, environment = hardware(monkeypatch, settings, visible)
    assert options["devices"] == [own] and environment.local_rank() == 0
    assert (options["num_nodes"], environment.node_rank()) == ((8, 6) if instances == 1 else (1, 0))


def test_a_graph_needs_a_gpu(train):
    status, _, errors = train("model.backend=cuda-graph")
    assert status == 2 and "needs a CUDA device" in errors


def test_torchruns_ranks_take_the_listed_gpus(monkeypatch):
    launcher = {
        "TORCHELASTIC_RUN_ID": "0",
        "RANK": "1",
        "LOCAL_RANK": "1",
        "LOCAL_WORLD_SIZE": "2",
        "WORLD_SIZE": "2",
    }
    for name, value in launcher.items():
        monkeypatch.setenv(name, value)
    assert hardware(monkeypatch, "config=paper/chain trainer.devices=[2,3]")[0]["devices"] == [2, 3]
    with pytest.raises(lit_anneal.InputError, match="torchrun started 2 ranks"):
        hardware(monkeypatch, "config=paper/chain trainer.devices=[1,2,3]")


def test_tasks_that_cannot_see_each_others_gpus_avoid_nccl(monkeypatch):
    for name in ("NTASKS", "NTASKS_PER_NODE"):
        monkeypatch.setenv(f"SLURM_{name}", "2")
    assert (
        hardware(monkeypatch, "config=paper/chain trainer.devices=2", 2)[0]["strategy"].process_group_backend
        is None
    )
    with pytest.warns(InputWarning, match="--gpus-per-node"):
        options = hardware(monkeypatch, "config=paper/chain trainer.devices=2", 1)[0]
    assert (options["strategy"].process_group_backend, options["devices"]) == ("gloo", [0])


def test_solve_takes_a_gpu_by_its_number_and_measures_where_it_trained(monkeypatch):
    """The meta device stands in for the GPU once the fit is over."""
    asked, real = [], pl.Trainer.fit

    def fit_elsewhere(trainer, *given, **options):
        real(trainer, *given, **options)
        trainer.strategy._root_device = torch.device("meta")

    def measure(module, *_):
        raise LookupError(module.model.weights.device.type)

    monkeypatch.setattr(pl.Trainer, "fit", fit_elsewhere)
    monkeypatch.setattr("lit_anneal.neural.fit.outcome_of", measure)
    monkeypatch.setattr(
        "lit_anneal.neural.fit.hardware_of", lambda own, *rest: asked.append(own) or hardware_of(own, *rest)
    )
    with pytest.raises(LookupError, match="meta"):
        lit_anneal.solve(grid(2, 2), n_annealing=1, trainer={"devices": [3]})
    assert asked == [{"devices": [3]}]
