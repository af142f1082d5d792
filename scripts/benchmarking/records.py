"""How soon the search reaches a known value, which only ever tells it to stop."""

import csv
from pathlib import Path

import lit_anneal
from lit_anneal.problems.assignments import assess
from lit_anneal.problems.problem import Problem
from lit_anneal.search.search import Budget, Search


def published(folder: Path, name: str) -> tuple[Problem, float]:
    """The first file in an index.tsv that has `name` in its path, and its best known energy."""
    for index in sorted(folder.rglob("index.tsv")):
        for row in csv.DictReader(index.read_text().splitlines(), delimiter="\t"):
            if name in row["file"]:
                vartype = "spin" if row["format"] == "coo" else None
                problem = lit_anneal.load_all(index.parent / row["file"], row["format"], vartype=vartype)[0]
                return problem, problem.objective(float(row["best"]))
    raise lit_anneal.InputError(f"no index.tsv under {folder} lists {name}")


def race(search: Search, goal: float) -> tuple[float, float]:
    """The best feasible energy at the goal or the time limit, and the seconds at which it was found."""
    seen = float("inf")
    best = (float("inf"), 0.0)
    problem = search.problem

    def watch() -> bool:
        nonlocal seen, best
        if search.best.energy < seen - search.space.tie:
            seen = search.best.energy
            seconds = search.seconds
            state = search.answer()
            (energy,), violations = assess(problem, state[None])
            if not violations.any():
                best = float(energy), seconds
        return best[0] > goal

    search.run(watch)
    watch()
    return best


def timed_search(problem: Problem, seconds: float, seed: int, threads: int) -> Search:
    return Search(problem, Budget(seconds), seed, threads)
