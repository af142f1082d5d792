"""A first run compiles only what it uses, with the right types, and on several cores."""

import json
import os
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

import lit_anneal
from lit_anneal.kernels import ahead
from lit_anneal.kernels.primitives import jit
from lit_anneal.kernels.signatures import GROUPS
from lit_anneal.search.search import Budget, Search

SIGNATURES = {kernel: signature for group in GROUPS.values() for kernel, signature in group.items()}


def test_the_declared_types_are_those_of_real_calls(monkeypatch):
    called = {}

    def spy_on(kernel):
        def spy(*arguments):
            called.setdefault(kernel, set()).add(tuple(map(numba.typeof, arguments)))
            return kernel(*arguments)

        return spy

    ahead.compile_together(list(GROUPS), 1)

    def run_everything():
        lit_anneal.solve(lit_anneal.generate("ea", 4), n_annealing=2, n_warmup=0)
        lit_anneal.solve(lit_anneal.generate("sk", 8), protocol="search")
        lit_anneal.solve(lit_anneal.generate("ea", 12), protocol="search")
        Search(lit_anneal.generate("sk", 50), Budget(None, 3e8, 3e8), 0, 1).run()
        line = np.ones((8, 8)) - 2 * np.eye(8)
        permutation = lit_anneal.from_qubo(np.kron(line, np.eye(8)) + np.kron(np.eye(8), line))
        Search(permutation, Budget(None, 1e8, 1e8), 0, 1).run()

    run_everything()  # so that every caller is imported, and every other kernel compiled
    callers = [module for name, module in sys.modules.items() if name.startswith("lit_anneal.")]
    for module in callers:
        for name, value in list(vars(module).items()):
            if isinstance(value, jit.Kernel) and value in SIGNATURES:
                monkeypatch.setattr(module, name, spy_on(value))
    run_everything()
    assert called == {kernel: {signature} for kernel, signature in SIGNATURES.items()}


def test_a_process_waits_for_another_that_compiles_the_same_kernel(tmp_path):
    first, second = (jit._CacheFiles(tmp_path, "own.kernel-7", "stamp") for _ in range(2))
    loaded = []

    def load():
        with second.turn_to_compile():
            loaded.append(second.load("key"))

    waiter = threading.Thread(target=load)
    with first.turn_to_compile():
        waiter.start()
        waiter.join(0.2)
        first.save("key", "code")
    waiter.join()
    assert loaded == ["code"]


def test_a_helper_that_cannot_start_costs_only_time(monkeypatch):
    monkeypatch.setattr(ahead, "_ATTEMPTED", set())
    monkeypatch.setattr(ahead, "_is_missing", lambda group: True)
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with ahead.compiling(["exhaustion"], 2):
        pass
    ((kernel, signature),) = GROUPS["exhaustion"].items()
    assert signature in kernel.signatures


@pytest.mark.slow
def test_a_tiny_file_compiles_only_the_kernels_that_it_needs(tmp_path):
    (tmp_path / "cut.csv").write_text("source,target,weight\na,b,1\nb,c,2\n")
    command = [sys.executable, "-m", "lit_anneal", "cut.csv", "threads=2", "out=run"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)
    compiled = {path.name.partition("-")[0].partition(".")[2] for path in tmp_path.rglob("*.nbc")}
    assert compiled == {"reduce", "restore", "from_bonds", "settle", "exhaust"}
    assert json.loads((tmp_path / "run/result.json").read_text())["instances"][0]["best_objective"] == 3
