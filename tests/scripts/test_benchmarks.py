import benchmark_gpu
import pytest
from benchmarking import clock, peers
from helpers import energies, grid


@pytest.mark.parametrize("name", peers.PEERS)
def test_peers_are_given_the_same_problem(name):
    if not name.startswith("dwave"):
        pytest.importorskip({"OpenJij SA": "openjij", "bifurcation": "simulated_bifurcation"}[name])
    problem = grid(3, 3, fields=1.0)
    assert problem.energy(peers.PEERS[name](problem)(900, 1)).min() == pytest.approx(energies(problem).min())


def test_standings_show_a_loss():
    rows = [
        {"problem": "f", "solver": solver, "budget": 1, "seconds": 1, "residual": residual}
        for solver, residual in (("VCA", 1e-3), ("VCA", 3e-3), ("SA", 1e-12))
    ]
    assert clock.standings(rows).splitlines()[-1].replace(" ", "").startswith("|f|-|2.0e-03|**0**|")


def test_work_is_sized_so_that_set_up_counts():
    runs = list(clock.within(lambda work, seed: (-work, 0.5 + work / 1000), [0.3, 2.0], 2))
    assert [run[:2] for run in runs] == [(2.0, 0), (2.0, 1)]  # the set-up uses up the smaller budget
    assert [run[2] for run in runs] == pytest.approx([-1500] * 2, rel=0.1)


@pytest.mark.parametrize(
    ("ground", "found", "best"), [(None, -5, -5), (-9, -5, -9), (-9, -8.95, -8.95), (-9, -10, -10)]
)
def test_a_rounded_reference_that_is_reached_leaves_no_residual(ground, found, best):
    assert clock.Entry("f", None, ground, rounding=0.1).best(found) == best


def test_the_gpu_benchmark_fills_every_column(emulated, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmark_gpu.py", "--emulate", "--only", "s"])
    benchmark_gpu.main()
    rows = [line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines()]
    for name in ("SA, 3D glass", "VCA, subtree"):
        (row,) = (row for row in rows if row and row[0].strip() == name)
        assert min(map(float, row[1:])) > 0
