"""Everything about a run but the annealer's own state, and how it is stored in a checkpoint."""

import itertools
import json
import string
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..config.loading import build_config, config_from_stored, config_values
from ..config.schema import Config
from ..problems.generators import generated_problems
from ..problems.masks.compositions import with_count_as_composition
from ..problems.problem import Problem, Share
from ..util.errors import InputError, require
from .division import Division
from .instance import InstanceResult
from .migrations import upgraded_header
from .reference import Ground
from .stored_problems import is_same_problem, restore_group, store_group

CHECKPOINT_VERSION = 1
_COUNTERS = ("group", "steps", "seconds", "metrics_bytes")


def _arrays_of_group(arrays: dict[str, np.ndarray], group: int) -> dict[str, np.ndarray]:
    """Returns the arrays whose names end in this number, without it."""
    return {
        name.rstrip(string.digits): array
        for name, array in arrays.items()
        if name.lstrip(string.ascii_letters + "_") == str(group)
    }


def as_planned(given: Problem, stored: Problem) -> Problem:
    """Gives the caller's copy what the run itself chose: a named driver, or a Hamiltonian's sector."""
    if given.driver is None and stored.driver is not None:
        given = replace(given, driver=stored.driver)
    if given.operator is None:
        return given
    if stored.operator is None and not len(given.operator.off_diagonal):
        return replace(given, operator=None)
    return replace(given, mask=given.mask or stored.mask)


@dataclass
class RunState:
    """Holds all that is stored of a run but its engine's state.

    Groups of problems anneal one after another; `group` is the current one.
    """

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
    # Each group's checkpoint holds all the problems, so many generated ones are drawn again instead.
    regenerates: bool = False
    saved_at: float = field(default=0.0, compare=False)  # on this process's clock, and so not stored
    was_too_brief: bool = field(default=False, compare=False)  # whether this process has warned of that

    @cached_property
    def rows(self) -> list[range]:
        """The instances of each group that are this state's to anneal."""
        sizes = [len(group) for group in self.groups]
        return Division().rows(0, sizes) if self.part is None else self.division.rows(self.part, sizes)

    @cached_property
    def own_groups(self) -> list[int]:
        """The numbers of the groups in which this state has instances."""
        return [number for number, rows in enumerate(self.rows) if rows]

    def of_current_group(self) -> "RunState":
        """Returns the state of a run that has only this state's instances of the current group."""
        return RunState([list(self.problems)], [self.configs[self.group]], [self.own_grounds])

    @cached_property
    def common_values(self) -> dict[str, Any]:
        """The settings of the whole run, with None where its groups differ."""
        first, *others = map(config_values, self.configs)
        common = {
            name: value if all(each[name] == value for each in others) else None
            for name, value in first.items()
        }
        limit = common["anneal.time_limit"]
        sizes = [len(group) for group in self.groups]
        turns = self.division.turns(sizes) if common["anneal.share_limit"] else 1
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

    def with_problems(self, given: Sequence[Problem], source: object) -> "RunState":
        """Returns the state with the caller's own copies of its problems, as a function cannot be stored."""
        stored = [*itertools.chain(*self.groups)]
        if any(each.mask for each in stored):
            given = [*map(with_count_as_composition, given)]
        is_same = len(given) == len(stored)
        given = [*map(as_planned, given, stored)]
        remaining = iter(given)
        is_same = is_same and all(map(is_same_problem, given, stored))
        require(is_same, f"{source} is a run of another problem than the one given")
        return replace(self, groups=[[next(remaining) for _ in group] for group in self.groups])

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"energies{index}": energies for index, energies in enumerate(self.energies)}
        described = []
        for number, group in enumerate(() if self.regenerates else self.groups):
            details, group_arrays = store_group(group)
            described.append(details)
            arrays |= {f"{name}{number}": array for name, array in group_arrays.items()}
        header = {
            "format_version": CHECKPOINT_VERSION,
            "problems": described,
            "generated": [len(group) for group in self.groups if self.regenerates],
            "configs": [asdict(config) for config in self.configs],
            "finished": [instance.to_json() for instance in self.finished],
        } | {name: getattr(self, name) for name in ("grounds", "division", "part", *_COUNTERS)}
        return arrays | {"header": np.frombuffer(bytearray(json.dumps(header).encode()), np.uint8)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], source: object) -> "RunState":
        try:
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] != CHECKPOINT_VERSION:
                raise NewerFormatError(
                    f"{source} has format version {header['format_version']}; upgrade lit_anneal"
                )
            header = upgraded_header(header)
            configs = [config_from_stored(config) for config in header["configs"]]
            groups = [
                restore_group(described, _arrays_of_group(arrays, number))
                for number, described in enumerate(header["problems"])
            ]
            sizes = header["generated"]
            if sizes:
                problems = generated_problems(configs[0].problem)
                groups = [problems[end - size : end] for size, end in zip(sizes, itertools.accumulate(sizes))]
            return cls(
                groups,
                configs,
                [[ground and Ground(*ground) for ground in group] for group in header["grounds"]],
                finished=[InstanceResult.from_json(instance) for instance in header["finished"]],
                energies=[arrays[f"energies{k}"] for k in range(len(header["finished"]))],
                division=Division(*header["division"]),
                part=header["part"],
                regenerates=bool(sizes),
                **{name: header[name] for name in _COUNTERS},
            )
        except NewerFormatError:
            raise
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"the checkpoint {source} is damaged ({error})") from None


class NewerFormatError(InputError):
    """Says that a later release wrote this file."""
