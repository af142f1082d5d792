"""Starts or resumes a run that has a folder."""

import contextlib
import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..config.loading import Values, build_config, config_values
from ..config.plugins import GENERATOR_KEY, PLUGIN_KEYS, files_of, generator_of, is_plugin, plugins_of
from ..config.schema import Config
from ..engine.context import RunContext
from ..engine.placement import placement, warn_of_lost_cores
from ..problems.problem import Problem
from ..record.folder import RunFolder
from ..record.result import Result
from ..record.state import RunState
from ..util import clock
from ..util.errors import InputError, require
from ..util.progress import SetUpProgress
from .accelerator import resumed_overrides
from .engines import engine_of
from .ignored import warn_of_ignored
from .planning import find_grounds, plan_run
from .ranks.follower import follow
from .ranks.job import Job, RankSettings, job_of
from .ranks.leader import lead
from .resume import accepted_overrides, named_generator, require_trusted_plugins
from .runner import execute
from .settings import checked_config, values_for
from .source import problem_groups
from .users_problems import lacks_functions, require_repeatable, with_functions

_PROBLEMS_SHOWN = 10


class Launch:
    """Starts or resumes a run.

    `values` are the user's settings. After a failure, `folder` says where to resume, if anywhere.
    """

    def __init__(self, values: Values, say: Callable[[str], None], context: RunContext) -> None:
        self.values = values
        self.context = context
        self.stop = context.stop
        self._say = say
        self.folder: RunFolder | None = None
        self.rank = 0
        self.shown_notes: Sequence[str] = ()
        self._ranks = contextlib.ExitStack()
        self._job: Job | None = None
        self.progress = SetUpProgress(self.stop)

    def say(self, text: str) -> None:
        if self.rank == 0:
            self._say(text)

    def run(self, groups: list[list[Problem]] | None = None) -> Result | None:
        """Runs to the end.

        `groups` replaces the problems that the settings describe. A rank with a part has no result.
        """
        with self.progress, self._ranks:
            if (folder := self._folder_to_resume()) is not None:
                return self._resume(folder, [*itertools.chain(*groups or ())])
            return self._start(groups)

    def _folder_to_resume(self) -> RunFolder | None:
        named = self.values.get("resume")
        out = self.values.get("out")
        if named != "auto" or (out is None and RunFolder(named).config.exists()):
            return None if named is None else RunFolder(named)
        require(out is not None, "resume=auto needs out=FOLDER")
        return RunFolder(str(out)) if RunFolder(str(out)).config.exists() else None

    def _take_place(self, config: Config) -> None:
        place = placement(config.trainer, config.threads)
        self.rank = place.rank
        self.progress.shows = config.log.progress and place.rank == 0
        if place.rank == 0:
            warn_of_lost_cores(config.threads)
        self.progress.stops = place.is_one_device  # ranks stop only where they all agree to

    def _start_ranks(self, config: Config) -> Job:
        plugin_values = {k: v for k, v in self.values.items() if k in (*PLUGIN_KEYS, GENERATOR_KEY)}
        named = [str(file.resolve()) for file in files_of(build_config(plugin_values))]
        rank_settings = RankSettings(placement(config.trainer, config.threads), config.rank_timeout, named)
        return self._ranks.enter_context(job_of(rank_settings))

    def _users_groups(self) -> list[list[Problem]] | None:
        """Calls the user's generator, if there is one. That is early, as its problems set some defaults."""
        if not is_plugin(self.values.get(GENERATOR_KEY)) or self.values.get("problem.path"):
            return None
        config = build_config(
            {k: v for k, v in self.values.items() if k.startswith(("problem.", "trainer."))}
        )
        groups = problem_groups(config.problem)
        if not placement(config.trainer, None).is_one_device:
            require_repeatable(config.problem, groups[0][0])
        self.values.update(values_for([*itertools.chain(*groups)], self.values))
        return groups

    def _start(self, groups: list[list[Problem]] | None) -> Result | None:
        made = None if groups else self._users_groups()
        config = checked_config(self.values)
        self._take_place(config)
        for plugin in plugins_of(config):
            plugin.require_present(self.context.objects)
        if config.out is not None and self.rank == 0:
            RunFolder(config.out).require_unused()
        if groups is None and self.rank == 0 and not placement(config.trainer, config.threads).is_one_device:
            self._job = self._start_ranks(config)  # so that they load while this one plans
        state = self._plan(config, groups or made or problem_groups(config.problem), is_given=bool(groups))
        if groups is None and self.rank == 0:
            chosen = build_config({"model.kind": state.configs[0].model.kind}, config)
            warn_of_ignored(self.values.chosen, chosen, is_given=False)
        name = f"{state.groups[0][0].name}-{config.protocol}"
        # Ranks above 0 never open a new run's folder, so they need not learn its name.
        folder = RunFolder(config.out or ".") if config.out or self.rank else RunFolder.fresh(name)
        with self._lock(folder):
            if self.rank == 0:
                folder.require_unused()
                folder.write_plan(state)
            try:
                return self._execute(state, folder, None)
            except InputError:
                if self.rank == 0:
                    folder.discard_unstarted()
                raise

    def _lock(self, folder: RunFolder) -> contextlib.AbstractContextManager:
        return contextlib.nullcontext() if self.rank else folder.locked()

    def _plan(self, config: Config, groups: list[list[Problem]], is_given: bool) -> RunState:
        may_divide = not is_given  # under a launcher, `solve` owes every rank the whole result
        is_generated = not (is_given or config.problem.path or generator_of(config.problem))
        if not is_given:  # reading the model is not on the clock
            self.context.began = clock.now()
        if config.problem.path is not None:
            config = build_config({"problem.path": os.path.abspath(config.problem.path)}, config)
        is_warm = len(self.context.initial_states) > 0
        state = plan_run(
            config,
            groups,
            placement(config.trainer, config.threads),
            self.context.kept_states,
            is_warm,
            may_divide,
            self.context.objects,
        )
        state.regenerates = is_generated and len(state.groups) > 1 and not state.groups[0][0].has_operators
        problems = [problem for group in state.groups for problem in group]
        for problem in problems[:_PROBLEMS_SHOWN]:
            self.say(problem.describe())
        self.shown_notes = problems[0].notes
        for note in self.shown_notes:
            self.say(f"  {note}")
        if any(each.anneal.soften for each in state.configs):
            self.say(
                "  needlessly large terms are capped while annealing, which keeps the optimum (anneal.soften)"
            )
        if self.rank == 0 or state.division.parts == 1:  # the parts are rank 0's to plan
            find_grounds(state, is_generated)
        return state

    def _resume(self, folder: RunFolder, given: Sequence[Problem]) -> Result | None:
        """Goes on with a stored run. If the caller has `given` problems, they must be the run's own."""
        stored = folder.read_config()
        overrides = accepted_overrides(stored, self.values, folder.path)
        config = checked_config(config_values(stored) | overrides)
        self._take_place(config)
        if folder.result.exists():
            if given and (latest := [*folder.parts(), folder][0].latest_state(self.say)):
                latest[0].with_problems(given, folder.path)
            self.folder = folder
            return folder.read_result()
        require_trusted_plugins(stored, self.values, self.context.objects)
        with self._lock(folder):
            state, checkpoint = folder.latest_state(self.say) or (folder.read_plan(), None)
            if given:
                state = state.with_problems(given, folder.path)
            elif lacks_functions(state):
                state = with_functions(
                    state, named_generator(state.configs[0], self.values, folder.path), folder.path
                )
            if not any(each.checkpoints() for each in (folder, *folder.parts())):
                self.say("there is no checkpoint yet, so the run starts again")
            for each in state.configs:  # the checkpoint, not config.yaml, is what will run
                accepted_overrides(
                    each, {k: v for k, v in self.values.items() if k in PLUGIN_KEYS}, folder.path
                )
                require_trusted_plugins(each, self.values, self.context.objects)
            place = placement(config.trainer, config.threads)
            overrides = resumed_overrides(state.configs[0], overrides, state.groups[0][0], place)
            state = replace(state, configs=[build_config(overrides, each) for each in state.configs])
            if self.rank == 0 and state.division.parts > 1:
                folder.write_plan(state)  # the parts take their settings from it
            elif self.rank == 0 and checkpoint:
                folder.set_aside_damaged(checkpoint)
            return self._execute(state, folder, checkpoint)

    def _execute(self, state: RunState, folder: RunFolder, checkpoint: Path | None) -> Result | None:
        place = placement(state.config.trainer, state.config.threads)
        protocol = state.config.protocol
        require(
            place.is_one_device or state.division.parts > 1 or engine_of(state.config).splits_samples,
            f"this run of {protocol} began in one process, and must go on in one: use threads, not ranks",
        )
        self.folder = folder
        context = replace(self.context, place=place, folder=folder, resume_from=checkpoint)
        if not place.is_one_device:
            self.say(f"{place.ranks} ranks {state.division.describe()}")
        if state.division.parts == 1:
            self._ranks.close()  # Lightning starts its own
            return execute(state, context, self.say)
        job = self._job or self._start_ranks(state.config)
        if place.rank == 0:
            return execute(state, context, self.say, partial(lead, job=job, say=self.say))
        follow(job, self.stop)
        return None
