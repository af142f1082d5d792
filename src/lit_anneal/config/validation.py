"""Checks that involve more than one key, whatever the protocol."""

import itertools
import math
from typing import Any

from ..util.errors import require
from .plugins import is_plugin, plugins_of
from .schema import BA_EDGES, FIELD_SIGN, GRAPH_KINDS, LATTICE_KINDS, AnnealConfig, Config, ProblemConfig

_MOST_CLIQUES = 2000


def _check_graph(problem: ProblemConfig) -> None:
    has_field = problem.field or problem.random_field
    require(not has_field, f"problem.field and problem.random_field do not apply to {problem.kind}")
    require(problem.size <= (problem.max_size or problem.size), "problem.max_size is below problem.size")
    for name, span in (("cliques", problem.cliques), ("clique_size", problem.clique_size)):
        require(
            span is None or (len(span) in (1, 2) and 2 <= span[0] <= span[-1] <= _MOST_CLIQUES),
            f"problem.{name} must be a number from 2 to {_MOST_CLIQUES:,}, or two of them: [fewest, most]",
        )
    if problem.kind == "ba":
        edges = problem.density or BA_EDGES
        require(
            edges % 1 == 0 and edges < problem.size,
            f"ba gives each new node problem.density={edges:g} edges, "
            "which must be whole and below problem.size",
        )


def _check_lattice(problem: ProblemConfig) -> None:
    require(not (problem.j2 and problem.decay is not None), "give problem.j2 or problem.decay, not both")
    if problem.kind == "chain":
        return
    sides = problem.sides
    require(
        sides is None or (1 <= len(sides) <= 10 and min(sides) >= 1),
        "problem.sides must be 1 to 10 whole numbers, each at least 1",
    )
    dimensions = len(sides) if sides else problem.dim
    require(
        problem.lattice == "square" or dimensions == 2,
        f"problem.lattice={problem.lattice} has two dimensions, not {dimensions}",
    )


def _check_problem(problem: ProblemConfig) -> None:
    require(
        problem.instances == 1 or problem.best_known is None, "problem.best_known needs problem.instances=1"
    )
    require(
        problem.columns is None or len(problem.columns) in (2, 3), "problem.columns must name two or three"
    )
    if problem.path is not None:
        require(
            problem.instances == 1, "problem.instances applies to generated problems, not to problem.path"
        )
        has_field = problem.field or problem.random_field
        require(not has_field, "problem.field and problem.random_field do not apply to problem.path")
        return
    require(problem.format is None, "problem.format needs problem.path")
    if is_plugin(problem.kind):
        return
    require(
        problem.states is None or problem.kind in ("chain", "ea", "sk", *GRAPH_KINDS),
        f"problem.states needs a graph, or problem.kind=chain, ea or sk, not {problem.kind}",
    )
    if problem.kind in GRAPH_KINDS:
        _check_graph(problem)
    if problem.kind in LATTICE_KINDS:
        _check_lattice(problem)
    if problem.kind in ("pspin", "ksat"):
        require(problem.order <= problem.size, f"problem.order={problem.order} exceeds problem.size")
        has_field = problem.kind == "ksat" and (problem.field or problem.random_field)
        require(not has_field, "problem.field and problem.random_field do not apply to ksat")
    if problem.kind == "wishart":
        enough = problem.size > 1 and problem.alpha * problem.size >= 1
        require(enough, "wishart needs problem.size >= 2 and problem.alpha x problem.size >= 1")


def _check_schedule(anneal: AnnealConfig) -> None:
    require(
        all(math.inf > high > low for high, low in itertools.pairwise([*(anneal.scales or ()), 0])),
        "anneal.scales must be energies above 0 that fall, as in [1000,1]",
    )
    require(
        not (anneal.final_temperature and anneal.final_field),
        "give anneal.final_temperature or anneal.final_field, not both",
    )
    require(
        anneal.final_field != 0 or anneal.ground_state,
        "anneal.final_field must be above 0, unless the problem is a quantum Hamiltonian",
    )
    if key := anneal.goal.key:
        last = anneal.final_temperature or anneal.final_field or 0
        require(
            all(last <= each < math.inf for each in anneal.measure_at),
            f"anneal.measure_at must be at or above {key}",
        )
        require(anneal.restarts in (None, 1), f"{key} needs anneal.restarts=1")
        require(anneal.target is None, f"anneal.target would stop the run before {key}")
        require(not anneal.soften, "anneal.soften would change the energy that is to be measured")
    else:
        require(
            not anneal.measure_at, "anneal.measure_at needs anneal.final_temperature or anneal.final_field"
        )
    if anneal.site_fields is not None:
        require(anneal.goal.is_quantum, "anneal.site_fields needs anneal.final_field")
        require(
            all(0 <= each < math.inf for each in anneal.site_fields) and any(anneal.site_fields),
            f"anneal.site_fields must be finite, at least 0 and not all 0; {FIELD_SIGN}",
        )
    if anneal.schedule != "piecewise":
        require(not anneal.knots, "anneal.knots needs anneal.schedule=piecewise")
        return
    knots = anneal.knots
    require(
        len(knots) > 1
        and all(len(knot) == 2 and 0 <= knot[1] < 1e6 for knot in knots)
        and (knots[0][0], knots[-1][0]) == (0, 1)
        and all(before[0] < after[0] for before, after in itertools.pairwise(knots)),
        "anneal.knots must be [t, factor] pairs with t rising from 0 to 1, as in [[0,1],[0.2,0.5],[1,0]]",
    )


def _check_trainer(trainer: dict[str, Any]) -> None:
    devices = trainer.get("devices", 1)
    nodes = trainer.get("num_nodes", 1)
    is_count = type(devices) is int and (devices >= 1 or devices == -1)
    require(
        is_count or devices == "auto" or isinstance(devices, list),
        "trainer.devices must be a count or a list",
    )
    require(type(nodes) is int and nodes >= 1, "trainer.num_nodes must be a whole number, at least 1")
    clip = trainer.get("gradient_clip_val")
    require(
        clip is None or (type(clip) in (int, float) and clip > 0), "trainer.gradient_clip_val must be above 0"
    )
    require(trainer.get("strategy", "auto") in ("auto", "ddp"), "trainer.strategy must be auto or ddp")
    precision = str(trainer.get("precision", 32))
    known = ("32", "32-true", "64", "64-true", "bf16-mixed")
    require(precision in known, f"trainer.precision must be one of: {', '.join(known)}")


def check_config(config: Config) -> None:
    _check_problem(config.problem)
    _check_schedule(config.anneal)
    _check_trainer(config.trainer)
    require(
        not config.population.teach or config.anneal.goal.is_thermal,
        "population.teach needs anneal.final_temperature",
    )
    require(
        is_plugin(config.protocol) or config.base_protocol is None,
        "base_protocol belongs to protocol=FILE.py:Class, and the run sets it",
    )
    plugins_of(config)
