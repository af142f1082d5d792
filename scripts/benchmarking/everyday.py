"""Models of the kinds that people write every day, as dimod CQMs. All are minimised."""

import itertools
from collections.abc import Callable
from typing import Any

import dimod
import numpy as np


def job_shop(seed: int, size: int, has_products: bool) -> Any:
    """The makespan. Either a big M or a product with their order keeps two jobs apart on a machine."""
    random = np.random.default_rng(seed)
    model = dimod.CQM()
    lengths = random.integers(1, 100, (size, size)).tolist()
    horizon = int(np.sum(lengths))
    *starts, end = (dimod.Integer(f"t{k}", upper_bound=horizon) for k in range(size * size + 1))
    model.set_objective(end)
    for job in range(size):
        route = random.permutation(size).tolist()
        for machine, then in zip(route, [*(starts[job * size + k] for k in route[1:]), end]):
            model.add_constraint(starts[job * size + machine] - then <= -lengths[job][machine])
    for one, other in itertools.combinations(range(size), 2):
        for machine in range(size):
            before = dimod.Binary(f"b{one}_{other}_{machine}")
            gap = starts[other * size + machine] - starts[one * size + machine]
            spares = gap - lengths[one][machine], -gap - lengths[other][machine]
            if has_products:
                model.add_constraint(before * spares[0] + (1 - before) * spares[1] >= 0)
            else:
                model.add_constraint(spares[0] - horizon * before >= -horizon)
                model.add_constraint(spares[1] + horizon * before >= 0)
    return model


def partition(seed: int, items: int = 60, sets: int = 1500) -> Any:
    random = np.random.default_rng(seed)
    model = dimod.CQM()
    holds = random.random((sets, items)).argsort(1).argsort(1) < random.integers(2, 7, (sets, 1))
    holds[: items // 4] = (
        np.arange(items) // 4 == np.arange(items // 4)[:, None]
    )  # so that there is a solution
    model.add_variables("BINARY", range(sets))
    model.set_objective(list(enumerate(random.integers(5, 60, sets).tolist())))
    for column in holds.T:
        model.add_constraint([(k, 1) for k in np.flatnonzero(column).tolist()], "==", 1)
    return model


def depots(seed: int, vartype: str, sites: int = 15, clients: int = 50) -> Any:
    """Which to open, within their capacity. A client's supply is binary, or real if it may be split."""
    random = np.random.default_rng(seed)
    model = dimod.CQM()
    needs = random.integers(5, 36, clients).tolist()
    pairs = list(np.ndindex(sites, clients))
    model.add_variables("BINARY", range(sites))
    model.add_variables(vartype, pairs, lower_bound=0, upper_bound=1)
    costs = [*random.integers(600, 1200, sites), *random.integers(10, 300, len(pairs))]
    model.set_objective(list(zip([*range(sites), *pairs], map(int, costs))))
    for client in range(clients):
        model.add_constraint([((site, client), 1) for site in range(sites)], "==", 1)
    for site in range(sites):
        load = [((site, client), need) for client, need in enumerate(needs)]
        model.add_constraint([*load, (site, -(3 * sum(needs) // sites))], "<=", 0)
    return model


def portfolio(seed: int, most_risk: int | None, assets: int = 120) -> Any:
    random = np.random.default_rng(seed)
    model = dimod.CQM()
    exposure = random.integers(-3, 6, (25, assets))
    risk, returns = (
        dimod.BQM(each, "BINARY")
        for each in (exposure.T @ exposure, np.diag(random.integers(200, 1200, assets)))
    )
    model.set_objective(-returns if most_risk else risk - returns)
    model.add_constraint([(k, 1) for k in range(assets)], "==", assets // 5)
    if most_risk:
        model.add_constraint(risk <= most_risk)
    return model


def quadratic_knapsack(seed: int, items: int = 200) -> Any:
    random = np.random.default_rng(seed)
    model = dimod.CQM()
    costs = random.integers(-99, 61, (items, items)) * random.integers(0, 2, (items, items))
    model.set_objective(dimod.BQM(np.triu(costs), "BINARY"))
    for sizes in random.integers(1, 50, (3, items)):
        model.add_constraint(list(enumerate(sizes.tolist())), "<=", int(sizes.sum() // 4))
    return model


MODELS: dict[str, Callable[[int], Any]] = {
    "job shop 8 x 8, big M": lambda seed: job_shop(seed, 8, False),
    "job shop 6 x 6, products": lambda seed: job_shop(seed, 6, True),
    "set partition": partition,
    "depots": lambda seed: depots(seed, "BINARY"),
    "depots, split supply": lambda seed: depots(seed, "REAL"),
    "portfolio": lambda seed: portfolio(seed, None),
    "portfolio, capped risk": lambda seed: portfolio(seed, 9000),
    "quadratic knapsack": quadratic_knapsack,
}
