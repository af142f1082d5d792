"""The search, VCA alone and other packages, on the graphs of the `suites/` presets."""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from benchmarking import graph_peers

import lit_anneal
from lit_anneal.problems.generators import generate
from lit_anneal.record.summary import mean_and_error
from lit_anneal.runs.settings import checked_config, collect
from lit_anneal.util.text import table

SUITES = ("rb_small", "rb_large", "er", "ba_small", "ba_large")
PROOF_SECONDS = 20


def rows(suite: str, options: argparse.Namespace, pool: ProcessPoolExecutor) -> Iterator[list]:
    config = checked_config(collect([("config", f"suites/{suite}")])).problem
    peers = ["dwave SA"] if config.task is None else options.peers
    values = dict[str, list[float]]()
    seconds = dict[str, list[float]]()
    sizes = []

    def note(solver: str, value: float, taken: float) -> None:
        values.setdefault(solver, []).append(value)
        seconds.setdefault(solver, []).append(taken)

    for seed in range(options.seed, options.seed + options.graphs):
        graph = generate(replace(config, task=None), seed)
        sizes.append(graph.n)
        for protocol in ("search", "vca"):
            problem = generate(config, seed)
            began = time.perf_counter()
            answer = lit_anneal.solve(problem, protocol=protocol, time_limit=options.seconds, exact=False)
            # The network's own best pays more than a node for each edge within it, so it is a lower bound.
            own = np.ceil(-answer.instances[0].unpolished_energy - 1e-6)
            assert answer.feasible is not False
            note(protocol, own, time.perf_counter() - began)
        for peer in peers:
            copies = [
                pool.submit(graph_peers.timed, peer, graph.n, graph.edges, options.seconds, k) for k in (1, 2)
            ]
            note(peer, *np.max([copy.result() for copy in copies], 0))
        if suite == "rb_small":
            began = time.perf_counter()
            proven = pool.submit(graph_peers.proven_set, graph.n, graph.edges, PROOF_SECONDS).result()
            note("CP-SAT's proof", np.nan if proven is None else proven, time.perf_counter() - began)
    best = np.nanmax([*values.values()], 0)
    middle = (config.size + (config.max_size or config.size)) / 2
    for solver, own in values.items():
        found = [value for value in own if not np.isnan(value)]
        scaled = mean_and_error((np.divide(own, sizes) * middle).tolist()) if config.task is None else None
        hits = f"{np.count_nonzero(own == best)} of {len(own)}"
        yield [suite, solver, mean_and_error(found), scaled, hits, f"{np.median(seconds[solver]):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES)
    parser.add_argument("--graphs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1, help="of the first graph")
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--peers", nargs="*", default=["KaMIS ReduMIS", "CHILS"], help="for independent sets")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lit_anneal.InputWarning)
    for protocol in ("search", "vca"):  # loads the kernels
        lit_anneal.solve(lit_anneal.generate("er", 200, task="clique"), protocol=protocol, time_limit=0.3)
    header = ["suite", "solver", "mean", "at the middle size", "best of all on", "median seconds"]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for suite in options.suites:
            print(table(header, list(rows(suite, options, pool))), flush=True)


if __name__ == "__main__":
    main()
