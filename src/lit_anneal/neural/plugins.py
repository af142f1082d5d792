"""A user's protocol and callbacks, and what they mean for the defaults of a run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pytorch_lightning as pl
from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..config.plugins import Objects, construct, name_of, parse_plugin
from ..config.timetable import Timetable
from ..util.errors import InputError, require
from .callbacks.schedule import AnnealingSchedule
from .method import VariationalAnnealer
from .steps.hooks import COST_HOOKS, METHOD_HOOKS, MODULE_HOOKS, first_replaced


class UsersProtocol(NamedTuple):
    make: Callable[..., VariationalAnnealer]  # the class, or a partial of it
    module_class: type[VariationalAnnealer]

    @property
    def changed_cost(self) -> str | None:
        """The name of an override that an estimator which holds the paper's cost would ignore."""
        return first_replaced(self.module_class, COST_HOOKS)

    @property
    def changed_method(self) -> str | None:
        """The same, for one that maximum likelihood would ignore."""
        return first_replaced(self.module_class, METHOD_HOOKS)

    @property
    def needs_plain_step(self) -> bool:
        return first_replaced(self.module_class, MODULE_HOOKS) is not None


def users_protocol(protocol: str, objects: Objects) -> UsersProtocol:
    """Loads the class that `protocol=FILE.py:Class` names, or that `solve` was given."""
    make = parse_plugin("protocol", protocol).load(objects, pl.LightningModule)
    module_class = getattr(make, "func", make)
    require(
        isinstance(module_class, type) and issubclass(module_class, VariationalAnnealer),
        f"protocol: {name_of(make)} must be a subclass of VCA, VQA, RVQA or CQO, and not an instance",
    )
    return UsersProtocol(make, module_class)


def has_schedule(entries: list[Any], objects: Objects) -> bool:
    """Says whether one of these `callbacks` replaces the built-in schedule."""
    parts = (parse_plugin("callbacks", entry).load(objects, pl.Callback, Logger) for entry in entries)
    return any(
        issubclass(part if isinstance(part, type) else type(part), AnnealingSchedule) for part in parts
    )


def load_callbacks(
    entries: list[Any], timetable: Timetable, objects: Objects
) -> tuple[AnnealingSchedule, list[pl.Callback | Logger]]:
    """Returns the schedule and the other plug-ins. A class that is a schedule takes the timetable first."""
    plugins = []
    for plugin in (parse_plugin("callbacks", entry) for entry in entries):
        if isinstance(part := plugin.load(objects, pl.Callback, Logger), type):
            first = [timetable] if issubclass(part, AnnealingSchedule) else []
            try:
                part = construct("callbacks", part, *first, **plugin.arguments)
            except MisconfigurationException as error:
                raise InputError(f"callbacks: {plugin.name}: {error}") from None
        require(
            isinstance(part, pl.Callback | Logger),
            f"callbacks: {plugin.name} is not a pytorch_lightning Callback or Logger",
        )
        plugins.append(part)
    schedules = [plugin for plugin in plugins if isinstance(plugin, AnnealingSchedule)]
    require(len(schedules) < 2, "callbacks: only one of them may be a schedule")
    schedule = schedules[0] if schedules else AnnealingSchedule(timetable)
    return schedule, [plugin for plugin in plugins if plugin is not schedule]
