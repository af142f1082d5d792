"""The CUDA kernels in the emulator and the compilers, and the host code that launches them."""

import ctypes
import locale
import re
import shutil
import subprocess
import sys
import types

import numpy as np
import pytest
import torch
from helpers import NEVER, ROOT, energies, fit_p_value, grid, instance

from lit_anneal.kernels.cuda import driver, nvrtc, source
from lit_anneal.kernels.cuda.emulator import Emulator
from lit_anneal.kernels.cuda.gpu import CudaError, Gpu, Shape, one_thread_each
from lit_anneal.kernels.primitives.noise import Draw
from lit_anneal.kernels.training.descent import Descent
from lit_anneal.mcmc.gpu_replicas import GpuReplicas
from lit_anneal.mcmc.replicas import Replicas
from lit_anneal.neural.models.frontier import gpu as frontier_kernels
from lit_anneal.neural.models.frontier.ansatz import Frontier
from lit_anneal.neural.ranks import Ranks
from lit_anneal.runs.gpu_check import chains, checks

BARRIER = "__syncthreads();"
ARCHITECTURES = ("sm_75", "sm_80", "sm_90")


def test_every_kernel_agrees_with_its_twin_in_several_orders(emulated, monkeypatch):
    launched = set()
    start = Emulator.start
    monkeypatch.setattr(
        Emulator, "start", lambda gpu, launch: launched.add((launch.name, gpu.order)) or start(gpu, launch)
    )
    assert checks.main(["--emulate"]) == 0
    assert launched == {(name, order) for name in emulated.signatures for order in range(3)}


def test_the_check_fails_without_the_barriers(emulated, monkeypatch, capsys):
    broken = source.program().replace(BARRIER, ";")
    monkeypatch.setattr(source, "program", lambda: broken)
    assert checks.main(["--emulate"]) == 3
    assert "fail their check of sparse sweeps" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    "place", [found.start() for found in re.finditer(re.escape(BARRIER), source.program())]
)
def test_the_check_needs_each_barrier(place, emulated):
    text = source.program()
    assert any(
        fault for _, fault in checks.verdicts(Emulator(text[:place] + ";" + text[place + len(BARRIER) :]))
    )


FAULTY = """
extern __shared__ double shared_memory[];
extern "C" __global__ void beyond(float* values) { values[threadIdx.x] = 1; }
extern "C" __global__ void beyond_shared(float* values) { shared_memory[512 + threadIdx.x] = 1; }
extern "C" __global__ void lone_ballot(float* values) { if (threadIdx.x < 5) __ballot_sync(~0u, true); }
extern "C" __global__ void lone_barrier(float* values) { if (threadIdx.x < 32) __syncthreads(); }
"""


def test_the_emulator_notices_what_a_gpu_would_get_wrong(emulated):
    gpu = Emulator(FAULTY)
    gpu.is_guarded = True
    faults = {
        "beyond": "writes outside values",
        "beyond_shared": "beyond shared memory",
        "lone_ballot": "the lanes of a warp",
        "lone_barrier": "the warps of a block",
    }
    for name, fault in faults.items():
        with pytest.raises(CudaError, match=fault):
            gpu.prepare(name, Shape(1, 2), values=torch.zeros(63))()


def test_a_launch_refuses_arguments_that_do_not_fit_the_source(emulated):
    words = torch.zeros(32, dtype=torch.int32)
    given = {"old_spins": words, "new_spins": words, "sources": words, "units": 1}
    for wrong, message in (
        ({}, "needs n"),
        ({"n": 1, "sources": words.long()}, "sources of the kernel gather_runs"),
        ({"n": 1, "sources": words[::2]}, "contiguous"),
        ({"n": 1.5}, "integer"),
    ):
        with pytest.raises(TypeError, match=message):
            emulated.prepare("gather_runs", one_thread_each(1), **given | wrong)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles(architecture, tmp_path):
    try:
        nvrtc.library()
    except CudaError:
        if shutil.which("nvcc") is None:
            pytest.skip("neither NVRTC nor nvcc is installed")
        (tmp_path / "all.cu").write_text(source.program())
        command = ["nvcc", f"-arch={architecture}", "-cubin", "-Werror", "all-warnings", "all.cu"]
        subprocess.run(command, check=True, cwd=tmp_path)
        machine_code = (tmp_path / "all.cubin").read_bytes()
    else:
        encoding = locale.getencoding()
        machine_code = nvrtc.compile_cubin(source.program(), architecture)
        assert locale.getencoding() == encoding
    assert all(name.encode() in machine_code for name in source.signatures(source.program()))


class StandInDriver:
    """Takes the calls of NVIDIA's driver, insists on its rules, and launches in the emulator."""

    def __init__(self, emulator):
        self.emulator = emulator
        self.contexts = 0
        self.names = []

    def __getattr__(self, name):
        return lambda *arguments: 0

    def cuCtxPushCurrent_v2(self, context):
        self.contexts += 1

    def cuCtxPopCurrent_v2(self, context):
        self.contexts -= 1

    def cuModuleGetFunction(self, function, module, name):
        self.names.append(name.decode())
        function._obj.value = len(self.names)

    def cuLaunchKernel(self, function, *arguments):
        *sizes, stream, pointers, extra = arguments
        blocks, *_, threads, _, _, shared_bytes = (size.value for size in sizes)
        assert (self.contexts, stream.value, extra, len(sizes)) == (1, 2**40, None, 7)
        launch = self.emulator._library[f"emulate_{self.names[function.value - 1]}"]
        launch.restype = ctypes.c_char_p
        assert launch(blocks, threads, shared_bytes, 0, pointers) is None


def test_the_drivers_calls_carry_a_launch(emulated, monkeypatch):
    stand_in = StandInDriver(emulated)
    stream = types.SimpleNamespace(cuda_stream=2**40, synchronize=lambda: None)
    monkeypatch.setattr(driver, "library", lambda: stand_in)
    monkeypatch.setattr(nvrtc, "cubin", lambda text, architecture: architecture.encode())
    for name, value in (
        ("get_device_name", "a GPU"),
        ("get_device_capability", (9, 0)),
        ("current_stream", stream),
    ):
        monkeypatch.setattr(torch.cuda, name, lambda *_, value=value: value)
    gpu = driver.CudaGpu(source.program(), 0)
    gpu.device = torch.device("cpu")
    assert not any(fault for _, fault in checks.verdicts(gpu, [chains.sweeps_with_ties]))
    assert stand_in.contexts == 0
    stand_in.cuLaunchKernel = lambda *arguments: 2
    with pytest.raises(MemoryError):
        GpuReplicas([grid(2, 2)], 32, 1, 0, gpu)


def test_the_cache_is_used_unless_it_is_damaged():
    path = source.cache_path(".test", "inputs")
    assert [source.cached(path, lambda made=made: made) for made in (b"first", b"second")] == [b"first"] * 2
    path.write_bytes(path.read_bytes()[:-1])
    assert source.cached(path, lambda: b"third") == b"third"


@pytest.mark.parametrize(
    "problem", [grid(2, 3), instance("sk", 18, random_field=0.3)], ids=["colours", "tiles"]
)
def test_sweeps_draw_the_boltzmann_distribution(problem, emulated):
    replicas = GpuReplicas([problem], 1024, 1, 0, emulated)
    replicas.thermal_sweeps(np.full(25, 2.0))
    chances = np.exp(-energies(problem) / 2.0).reshape(64, -1).sum(1)  # of the first six spins
    assert fit_p_value(replicas.states()[0, :, 0, :6], chances) > NEVER


@pytest.mark.parametrize("slices", [1, 3])
def test_chains_pass_between_the_cpu_and_a_gpu(slices, emulated):
    problems = [grid(2, 3, seed) for seed in range(2)]
    on_cpu, on_gpu = Replicas(problems, 40, slices, 0, 1), GpuReplicas(problems, 40, slices, 0, emulated)
    for giver, taker in ((on_cpu, on_gpu), (on_gpu, on_cpu)):
        giver.quantum_sweeps(np.ones(2), 3.0)
        taker.load_state_arrays(giver.state_arrays())
        for name in ("states", "current_energies", "best_states"):
            assert np.array_equal(getattr(taker, name)(), getattr(giver, name)()), name
        assert np.array_equal(taker.lowest_states(3), giver.lowest_states(3))
        assert slices > 1 or np.array_equal(taker.by_site(32), giver.by_site(32))


@pytest.mark.slow
def test_a_million_spins_fit(emulated):
    problem = instance("ea", 100, dim=3, couplings="pm1", periodic=True)
    replicas = GpuReplicas([problem], 32, 1, 0, emulated)
    replicas.thermal_sweeps(np.ones(1))
    energy = problem.energy(replicas.states()[0, :2, 0])
    assert replicas.current_energies()[0, :2, 0] == pytest.approx(energy, rel=1e-4)
    assert (energy < -problem.n).all()


class GpuWithoutData(Gpu):
    """Its tensors hold no values, so a copy to the host fails, and so does a tensor left on the CPU."""

    name = "meta"
    device = torch.device("meta")

    def start(self, launch):
        self.launches += 1

    def synchronize(self):
        pass


@pytest.mark.parametrize(("is_subtree", "field"), [(True, 0), (False, 1)])
def test_a_step_copies_nothing_to_the_host(is_subtree, field):
    gpu = GpuWithoutData(source.program())
    gpu.launches = 0
    model = Frontier([grid(3, 3)], hidden=2).to("meta")._arrays._replace(gpu=gpu)
    plan = Descent(Draw(40), 5, 1.0, 0.1, 0, False, is_subtree, np.ones(9 * field))
    moments = (torch.zeros_like(model.weights), torch.zeros_like(model.weights))
    seen = frontier_kernels.descend(model, plan, moments, Ranks(), None)
    assert (gpu.launches, seen.best_spins.shape) == (7 * 5, (1, 1, 9))
    frontier_kernels.descend(model, plan, moments, Ranks(), torch.ones(1, 200, 9))
    spins, _ = frontier_kernels.run(model, Draw(40), None)
    assert frontier_kernels.flip_log_ratios(model, spins).is_meta


def test_on_a_real_gpu(cuda_environment):
    probe = [sys.executable, "-c", "import sys, torch; sys.exit(not torch.cuda.is_available())"]
    if not torch.version.cuda or subprocess.run(probe, env=cuda_environment).returncode:
        pytest.skip("there is no GPU")
    assert (
        subprocess.run([sys.executable, ROOT / "scripts/check_gpu.py"], env=cuda_environment).returncode == 0
    )
