"""Whole runs on the emulator, through the host code that a GPU would take, and the choice of a device."""

import itertools
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import assert_same_run, energies, grid, instance, quantum_spectrum, read_result, run_process

import lit_anneal
from lit_anneal import InputError, InputWarning, RunError
from lit_anneal.config.loading import split_arguments
from lit_anneal.engine import gpus
from lit_anneal.engine.base import StepTime
from lit_anneal.engine.loop import RunLoop
from lit_anneal.engine.placement import placement
from lit_anneal.kernels.cuda import driver
from lit_anneal.kernels.cuda.gpu import CudaError
from lit_anneal.runs import accelerator
from lit_anneal.runs.engines import ENGINES
from lit_anneal.runs.planning import plan_run
from lit_anneal.runs.settings import checked_config, collect
from lit_anneal.runs.source import problem_groups

CUDA = "trainer.accelerator=cuda"
ON_GPU = {"trainer": {"accelerator": "cuda"}}
SMALL = "problem.size=3 problem.couplings=gaussian problem.random_field=0.3 problem.instances=2"
NEURAL = "anneal.n_annealing=12 anneal.n_warmup=2 anneal.n_train=2 train.samples=40 eval.samples=40"
JOBS = {
    "sa": "protocol=sa anneal.n_annealing=20 anneal.n_warmup=0 baseline.runs=20",
    "pa": "protocol=pa anneal.final_temperature=1 population.count=4 population.members=16 "
    "population.sweeps=40",
    "sqa": "protocol=sqa anneal.final_field=1 anneal.n_annealing=30 baseline.runs=16 baseline.slices=4",
    "vca": f"protocol=vca {NEURAL}",
    "vqa": f"protocol=vqa anneal.final_field=1 model.units=2 {NEURAL}",
}


def stopped(train, monkeypatch, *arguments):
    ticks, tick = itertools.count(), RunLoop.tick

    def stopping(loop, work):
        loop.stop.signal_number = signal.SIGTERM * (next(ticks) >= 3)
        tick(loop, work)

    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "tick", stopping)
        assert train(*arguments)[0] == 128 + signal.SIGTERM


@pytest.mark.parametrize("protocol", JOBS)
def test_a_run_resumes_exactly_and_on_either_device(protocol, emulated, train, monkeypatch):
    job = f"{SMALL} {JOBS[protocol]}".split()
    status, output, errors = train(*job, CUDA, "out=whole")
    assert (status, "warning" in errors) == (0, False), errors
    assert ("(cuda)" if protocol[0] == "v" else "the sweeps ran on the emulator") in output
    stopped(train, monkeypatch, *job, CUDA, "out=stopped")
    assert train(*job, "trainer.accelerator=auto", "resume=stopped")[0] == 0
    assert_same_run(Path("whole"), Path("stopped"))
    stopped(train, monkeypatch, *job, "trainer.accelerator=cpu", "out=to_gpu")
    assert train("resume=to_gpu", CUDA)[0] == 0
    stopped(train, monkeypatch, *job, CUDA, "out=to_cpu")
    monkeypatch.delenv(gpus.EMULATION)
    status, _, errors = train("resume=to_cpu")
    assert (status, "began on a GPU, and goes on on the CPU" in errors) == (0, True)
    if protocol[0] == "v":
        assert [read_result(name)["step_kind"] for name in ("to_gpu", "to_cpu")] == ["cuda", "fused"]
        assert lit_anneal.load_model("whole").sample(5).shape == (2, 5, 9)


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "sa", "runs": 64, "n_annealing": 100},
        {"protocol": "pa", "members": 32, "sweeps": 60},
        {"n_annealing": 20, "train": {"samples": 128}},
        {"n_annealing": 20, "train": {"samples": 128}, "teach": True, "members": 16, "sweeps": 30},
    ],
    ids=["sa", "pa", "vca", "taught"],
)
def test_ln_z_is_right(options, emulated):
    problem = grid(3, 3)
    point = lit_anneal.solve(problem, final_temperature=1.0, **ON_GPU, **options).instances[0].thermal
    assert abs(point.log_z - np.logaddexp.reduce(-energies(problem))) < 5 * point.log_z_error < 0.3
    assert point.get("taught", False) == ("teach" in options)


def test_vqa_nears_the_ground_state(emulated):
    problem = grid(2, 3)
    options = {"n_annealing": 30, "units": 2, "lr": 0.01, "train": {"samples": 128}}
    point = (
        lit_anneal.solve(problem, protocol="vqa", final_field=1.0, **ON_GPU, **options).instances[0].quantum
    )
    assert point.energy == pytest.approx(quantum_spectrum(problem, 1.0)[0], rel=0.01)


def test_sqa_finds_the_optimum_and_sa_keeps_its_initial_state(emulated):
    problem = grid(2, 2)
    options = {"runs": 8, "polish": False, "n_annealing": 4, **ON_GPU}
    best = lit_anneal.solve(problem, protocol="sqa", slices=3, **options)
    assert best.best_objective == pytest.approx(energies(problem).min())
    hot = lit_anneal.solve(problem, protocol="sa", initial_states=best.assignment, final=100.0, **options)
    assert hot.assignment == best.assignment


def test_what_has_no_kernel_runs_as_before_and_says_so(emulated):
    result = lit_anneal.solve(grid(2, 2), estimator="local", n_annealing=2, **ON_GPU)
    assert result.step_kind == "plain"
    assert any("PyTorch's own operations" in note for note in result.notes)
    with pytest.warns(InputWarning, match="protocol=sa runs on the CPU: it has no CUDA kernels"):
        lit_anneal.solve(instance("pspin", 5), protocol="sa", n_annealing=2, **ON_GPU)


def test_an_edited_cost_makes_the_cuda_step_give_way(emulated):
    class Hotter(lit_anneal.VCA):
        def local_cost(self, spins, energy, log_prob, temperature, field):
            return energy + 2 * temperature * log_prob

    assert lit_anneal.solve(grid(2, 2), protocol=Hotter, n_annealing=2, **ON_GPU).step_kind == "plain"


@pytest.mark.parametrize(("protocol", "key"), [("sa", "baseline.runs"), ("vca", "train.samples")])
def test_a_full_gpu_names_the_keys_to_lower(protocol, key, emulated, monkeypatch):
    def full(shape, *arguments, **options):
        if "device" in options:
            raise torch.OutOfMemoryError
        return zeros(shape, *arguments, **options)

    zeros = torch.zeros
    monkeypatch.setattr(torch, "zeros", full)
    with pytest.raises(RunError, match=f"out of memory on the GPU.*{key}"):
        lit_anneal.solve(grid(2, 2), protocol=protocol, **ON_GPU)


def planned(settings):
    config = checked_config(collect(split_arguments(["threads=2", *settings.split()])))
    return plan_run(config, problem_groups(config.problem), placement(config.trainer, config.threads))


def test_the_defaults_widen_to_fill_a_gpu_and_plan_no_fewer_steps(emulated):
    def both(settings):
        return (planned(f"{settings} trainer.accelerator={name}").configs[0] for name in ("cpu", "cuda"))

    cpu, gpu = both("problem.size=10")
    assert (cpu.train.samples, gpu.train.samples) == (128, 4096)
    assert gpu.anneal.n_annealing * gpu.anneal.n_train == pytest.approx(
        cpu.anneal.n_annealing * cpu.anneal.n_train, 0.01
    )
    assert [each.baseline.runs for each in both("protocol=sa problem.instances=8")] == [32, 512]
    cpu, gpu = both("protocol=pa problem.size=20")
    assert gpu.population.members == 4096 > cpu.population.members
    assert (
        planned(f"anneal.final_temperature=1 trainer.devices=4 {CUDA}").configs[0].train.samples == 4 * 4096
    )


@pytest.mark.parametrize(("gpu_seconds", "chosen"), [(3.0, "cuda"), (5.0, "cpu")])
def test_auto_takes_the_device_that_it_timed_as_better(gpu_seconds, chosen, emulated, monkeypatch):
    times = {"cpu": StepTime(1.0, 32), "cuda": StepTime(gpu_seconds, 16 * 32)}
    monkeypatch.setattr(
        type(ENGINES["sa"]), "time_step", lambda _, config, *rest: times[config.trainer["accelerator"]]
    )
    assert planned("protocol=sa").config.trainer["accelerator"] == chosen
    assert planned("protocol=sa anneal.time_limit=0.5").config.trainer["accelerator"] == "cpu"


@pytest.mark.parametrize(
    "settings",
    [
        "protocol=sqa baseline.runs=8",
        "protocol=pa population.members=16",
        "protocol=vqa train.samples=8",
        "model.kind=dense",
    ],
)
def test_every_engine_can_be_timed_on_both(settings, emulated, monkeypatch):
    monkeypatch.setattr(accelerator, "_LEAST_GPU_SECONDS", 0)
    assert planned(f"problem.size=2 {settings}").config.trainer["accelerator"] in ("cpu", "cuda")


@pytest.fixture
def stand_in_gpu(monkeypatch):
    """A GPU that torch can see, whose check is the `verdict`. `checks` lists the commands that were run."""

    class StandIn:
        name = "a stand-in"
        verdict = (0, b"")
        checks = []  # noqa: RUF012

        def __init__(self, program, index):
            pass

    def run(command, **options):
        StandIn.checks.append(command)
        return subprocess.CompletedProcess(command, StandIn.verdict[0], b"", StandIn.verdict[1])

    monkeypatch.setenv("XDG_CACHE_HOME", str(Path.cwd()))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(driver, "CudaGpu", StandIn)
    monkeypatch.setattr(driver, "driver_version", lambda: 1)
    monkeypatch.setattr(gpus, "_opened", gpus._opened.__wrapped__)  # as if each call were a new process
    monkeypatch.setattr(gpus.subprocess, "run", run)
    return StandIn


def test_a_gpu_is_checked_once_in_a_process_of_its_own(stand_in_gpu):
    for _ in range(2):
        assert planned("protocol=sa trainer.devices=[1]").config.trainer["accelerator"] == "cuda"
    assert [command[1:] for command in stand_in_gpu.checks] == [
        ["-m", "lit_anneal.runs.gpu_check", "--device", "1"]
    ]


@pytest.mark.parametrize(("status", "checks"), [(gpus.KERNELS_DIFFER, 1), (1, 2)])
def test_a_gpu_that_fails_its_check_is_not_used(status, checks, stand_in_gpu):
    stand_in_gpu.verdict = (status, b"Traceback\nthe cause\n")
    with pytest.warns(InputWarning, match="the GPU is not used: .*the cause"):
        assert planned("trainer.devices=2").config.trainer["accelerator"] == "cpu"
    with pytest.raises(InputError, match=r"accelerator=cuda cannot be used: .*the cause"):
        planned(CUDA)
    assert len(stand_in_gpu.checks) == checks  # only a wrong kernel is remembered


def test_a_missing_library_or_gpu_is_named(stand_in_gpu, monkeypatch):
    def without_nvrtc(*_):
        raise CudaError("NVRTC cannot be loaded")

    with pytest.raises(InputError, match="needs 4 GPUs, and 2 are visible"):
        planned(f"{CUDA} trainer.devices=4")
    monkeypatch.setattr(driver, "CudaGpu", without_nvrtc)
    with pytest.raises(InputError, match="NVRTC cannot be loaded"):
        planned(f"{CUDA} protocol=pa")
    assert planned(f"{CUDA} model.kind=dense").config.trainer["accelerator"] == "cuda"  # which needs no NVRTC


@pytest.mark.parametrize("protocol", ["sa", "vca"])
def test_insisting_on_a_gpu_that_is_not_there_stops_with_the_cause(protocol, train):
    status, _, errors = train(f"protocol={protocol}", CUDA)
    assert status == 2
    assert "has no CUDA" in errors or "no GPU is visible" in errors


@pytest.mark.slow
def test_a_run_without_a_gpu_imports_none_of_this():
    program = """
import sys, lit_anneal
problem = lit_anneal.generate("sk", 4)
lit_anneal.solve(problem, protocol="sa", n_annealing=2)
assert "torch" not in sys.modules
import lit_anneal.neural.fit, lit_anneal.neural.models.frontier.ansatz
assert not [name for name in sys.modules if name.startswith("lit_anneal.kernels.cuda")]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        "train.estimator=subtree",
        "protocol=vqa",
        "anneal.final_temperature=1 population.teach=true population.members=16 population.sweeps=20",
    ],
)
def test_ranks_that_split_their_samples_take_the_same_cuda_steps(more, emulated, loopback):
    job = f"problem.size=4 problem.random_field=0.3 {NEURAL} {CUDA} {more}".split()
    for devices in (1, 2):
        done = run_process(*job, f"trainer.devices={devices}", f"out=on{devices}")
        assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    assert read_result("on2")["step_kind"] == "cuda"
    alone, shared = (lit_anneal.load_model(name).model.weights for name in ("on1", "on2"))
    torch.testing.assert_close(shared, alone, atol=2e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["sa", "vca"])
def test_ranks_with_their_own_instances_use_the_kernels(protocol, emulated, loopback):
    job = f"{SMALL} {JOBS[protocol]} {CUDA}".split()
    for devices in (1, 2):
        assert run_process(*job, f"trainer.devices={devices}", f"out=on{devices}").returncode == 0
    assert read_result("on1")["instances"] == read_result("on2")["instances"]
