import contextlib
import gc
import importlib
import itertools
import math
import os
import shutil
import sys

import pytest

from lit_anneal.cli import main
from lit_anneal.engine import gpus
from lit_anneal.runs import runner
from lit_anneal.util import clock

# Hidden before torch is imported, so that `accelerator=auto` means the same on every machine.
_VISIBLE_GPUS = os.environ.setdefault("LIT_ANNEAL_TEST_GPUS", os.environ.get("CUDA_VISIBLE_DEVICES", "0"))
os.environ["CUDA_VISIBLE_DEVICES"] = ""


def pytest_collection_finish():
    """Spares every later garbage collection a walk through all that was imported."""
    gc.freeze()


@pytest.fixture
def cuda_environment():
    """For a child process that may use the GPU."""
    return os.environ | {"CUDA_VISIBLE_DEVICES": _VISIBLE_GPUS}


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keeps compiled CUDA kernels and their verdicts out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def emulated(monkeypatch):
    """Makes the emulator stand in for every GPU, and returns it."""
    if shutil.which("g++") is None:
        pytest.skip("the GPU's emulator needs g++")
    monkeypatch.setenv(gpus.EMULATION, "1")
    return gpus.checked_gpu(0)


@pytest.fixture
def loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")


@pytest.fixture
def teams(monkeypatch):
    """The largest team that ran each kernel of an ansatz, with every task deemed worth a thread."""
    sizes = {}

    def watch(module):
        def run_team(work, members, *arguments):
            sizes[work.__name__] = max(members, sizes.get(work.__name__, 0))
            real(work, members, *arguments)

        real = module.run_team
        monkeypatch.setattr(module, "run_team", run_team)
        monkeypatch.setattr(module, "_WORK_PER_THREAD", 1)

    for name in ("frontier", "rnn"):
        watch(importlib.import_module(f"lit_anneal.neural.models.{name}.cpu"))
    return sizes


@pytest.fixture
def set_clock():
    """Makes time limits go by a function of the test's, until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda source: stack.enter_context(clock.replaced_by(source))


@pytest.fixture
def ticking_clock(set_clock):
    """Lets a hundredth of a second pass whenever the clock is read, and at no other time."""
    set_clock(itertools.count(0, 0.01).__next__)


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """A busy machine may overrun any time limit, which must not give a warning that a test sees."""
    monkeypatch.setattr(runner, "LATENESS", runner.Lateness(share=math.inf))


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Every test works in its own folder, and none can find a W&B login."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "wandb-home"))


@pytest.fixture
def train(capsys):
    """The command line in this process: its status, output and errors."""

    def run(*arguments):
        capsys.readouterr()
        status = main(["wandb.mode=disabled", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run
