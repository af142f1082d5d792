"""Everything about a run but the annealer's own state, and how it is stored in a checkpoint."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..config.loading import build_config, config_from_stored, config_values
from ..config.schema import Config
from ..errors import InputError
from ..problems.constraints import Constraints
from ..problems.ground import Ground
from ..problems.labels import label_from_json, label_to_json
from ..problems.penalties import penalty_form
from ..problems.problem import Problem, Share
from ..problems.softening import softened
from .division import Division
from .result import InstanceResult

CHECKPOINT_VERSION = 1
_ARRAYS = ("edges", "couplings", "fields")
_CONSTRAINT_ARRAYS = ("lowest", "first_bit", "weights", "lower", "upper")
_MATRIX_ARRAYS = ("data", "indices", "indptr")
_COUNTERS = ("group", "steps", "seconds", "metrics_bytes")
_DETAILS = ("offset", "binary", "sense", "objective_name", "name")


def _describe(problem: Problem) -> dict[str, Any]:
    labels = problem.labels
    stored = {"first": labels.start} if isinstance(labels, range) else list(map(label_to_json, labels))
    details = {name: getattr(problem, name) for name in _DETAILS} | {"labels": stored}
    if limits := problem.constraints:
        details |= {
            "variables": list(map(label_to_json, limits.variables)),
            "constraints": list(limits.names),
        }
    return details


def _constraint_arrays(limits: Constraints) -> dict[str, np.ndarray]:
    own = {name: getattr(limits, name) for name in _CONSTRAINT_ARRAYS}
    return own | {name: getattr(limits.matrix, name) for name in _MATRIX_ARRAYS}


def _with_constraints(
    problem: Problem, details: dict[str, Any], arrays: dict[str, np.ndarray], group: int
) -> Problem:
    """A constrained problem is alone in its group."""
    if "constraints" not in details:
        return problem
    variables, names = [*map(label_from_json, details["variables"])], details["constraints"]
    matrix = sp.csr_array(
        tuple(arrays[f"{name}{group}"] for name in _MATRIX_ARRAYS), (len(names), len(variables))
    )
    own = {name: arrays[f"{name}{group}"] for name in _CONSTRAINT_ARRAYS}
    limits = Constraints(variables, matrix=matrix, names=names, **own)
    limits.check(problem.n)
    return replace(problem, constraints=limits)


def _rebuild(
    details: dict[str, Any], edges: np.ndarray, couplings: np.ndarray, fields: np.ndarray
) -> Problem:
    n, stored = len(fields), details["labels"]
    labels = (
        range(stored["first"], stored["first"] + n)
        if isinstance(stored, dict)
        else [*map(label_from_json, stored)]
    )
    in_range = (edges[0] >= 0) & (edges[0] < edges[1]) & (edges[1] < n)
    if edges.shape != (2, len(couplings)) or not in_range.all() or len(labels) != n:  # kernels check no index
        raise ValueError("its problem is inconsistent")
    return Problem(edges, couplings, fields, labels=labels, **{name: details[name] for name in _DETAILS})


@dataclass
class RunState:
    """Groups of problems anneal one after another; `group` is the current one."""

    groups: list[list[Problem]]
    configs: list[Config]  # resolved for each group
    grounds: list[list[Ground | None]] = field(default_factory=list)
    group: int = 0
    steps: int = 0  # these four cover the groups that have finished
    seconds: float = 0.0
    finished: list[InstanceResult] = field(default_factory=list)
    energies: list[np.ndarray] = field(default_factory=list)
    metrics_bytes: int = 0
    division: Division = field(default_factory=Division)
    part: int | None = None  # which of the division's this is; None for the whole run

    @cached_property
    def rows(self) -> list[range]:
        """The instances of each group that are this state's to anneal."""
        sizes = [len(group) for group in self.groups]
        return Division().rows(0, sizes) if self.part is None else self.division.rows(self.part, sizes)

    @cached_property
    def common_values(self) -> dict[str, Any]:
        """The settings of the whole run, with None where its groups differ."""
        first, *others = map(config_values, self.configs)
        common = {
            name: value if all(each[name] == value for each in others) else None
            for name, value in first.items()
        }
        limit, turns = common["anneal.time_limit"], self.division.turns([len(group) for group in self.groups])
        return common | {"anneal.time_limit": limit and float(f"{limit * turns:.12g}")}

    @property
    def config(self) -> Config:
        return build_config(self.common_values)

    @property
    def problems(self) -> Share:
        """This state's instances of the current group."""
        return Share(self.groups[self.group], self.rows[self.group])

    @property
    def own_grounds(self) -> list[Ground | None]:
        return [self.grounds[self.group][row] for row in self.rows[self.group]]

    @property
    def annealed_problems(self) -> Share:
        """`problems`, as an annealer that follows a timetable sees them."""
        problems = [penalty_form(each) for each in self.groups[self.group]]
        if self.configs[self.group].anneal.soften:
            problems = [softened(each) for each in problems]
        return Share(problems, self.rows[self.group])

    def override(self, values: dict[str, Any]) -> None:
        self.configs = [build_config(config_values(config) | values) for config in self.configs]
        self.__dict__.pop("common_values", None)

    def to_arrays(self) -> dict[str, np.ndarray]:
        header = {
            "format_version": CHECKPOINT_VERSION,
            "problems": [[_describe(problem) for problem in group] for group in self.groups],
            "configs": [asdict(config) for config in self.configs],
            "finished": [instance.to_json() for instance in self.finished],
        } | {name: getattr(self, name) for name in ("grounds", "division", "part", *_COUNTERS)}
        arrays = {"header": np.frombuffer(bytearray(json.dumps(header).encode()), np.uint8)}
        for g, group in enumerate(self.groups):
            arrays[f"edges{g}"] = group[0].edges
            arrays |= {f"{name}{g}": np.stack([getattr(p, name) for p in group]) for name in _ARRAYS[1:]}
            if limits := group[0].constraints:
                arrays |= {f"{name}{g}": array for name, array in _constraint_arrays(limits).items()}
        return arrays | {f"energies{k}": energies for k, energies in enumerate(self.energies)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], source: object) -> "RunState":
        try:
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] != CHECKPOINT_VERSION:
                raise NewerFormatError(
                    f"{source} has format version {header['format_version']}; upgrade lit_anneal"
                )
            groups = []
            for g, described in enumerate(header["problems"]):
                edges, couplings, fields = (arrays[f"{name}{g}"] for name in _ARRAYS)
                groups.append(
                    [_rebuild(details, edges, *rest) for details, *rest in zip(described, couplings, fields)]
                )
                groups[-1][0] = _with_constraints(groups[-1][0], described[0], arrays, g)
            return cls(
                groups,
                [config_from_stored(config) for config in header["configs"]],
                [[ground and Ground(*ground) for ground in group] for group in header["grounds"]],
                finished=[InstanceResult.from_json(instance) for instance in header["finished"]],
                energies=[arrays[f"energies{k}"] for k in range(len(header["finished"]))],
                division=Division(*header.get("division", ())),
                part=header.get("part"),
                **{name: header[name] for name in _COUNTERS},
            )
        except NewerFormatError:
            raise
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"the checkpoint {source} is damaged ({error})") from None


class NewerFormatError(InputError):
    """A later release wrote this file."""
