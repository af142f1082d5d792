"""A rank above 0. It anneals the parts that rank 0 sends, and leaves all the talking to the user to it."""

import contextlib
import io
import os
import queue
import signal
import sys
import warnings

import numpy as np

from ...config.plugins import generator_of, plugins_of
from ...engine.context import RunContext
from ...engine.incumbents import Incumbents
from ...record.folder import RunFolder
from ...record.state import RunState
from ...util import clock
from ...util.errors import InputError, InputWarning, RunError, Stopped, require
from ...util.imports import loading
from ...util.signals import StopRequest
from ..users_problems import lacks_functions, with_functions
from .channel import Channel, Message
from .job import Job
from .work import finish_part


def require_own_plugins(whole: RunState, named: list[str]) -> None:
    """Refuses a plug-in that this rank was not told of.

    What comes through the store must not choose the code that runs.
    """
    for plugin in (plugin for config in whole.configs for plugin in plugins_of(config)):
        require(
            str(plugin.file.resolve()) in named or plugin.is_in_callbacks,
            f"the plug-in {plugin.file} is neither on this rank's command line nor in its ./callbacks",
        )
    if lacks_functions(whole):
        generator = generator_of(whole.configs[0].problem)
        require(
            generator and str(generator.file.resolve()) in named,
            f"problem.kind={whole.configs[0].problem.kind} is not on this rank's command line",
        )


class _Follower:
    def __init__(self, job: Job, stop: StopRequest) -> None:
        self.rank_settings = job.rank_settings
        self.place = job.rank_settings.place
        self.stop = stop
        self.loss = ""
        with loading():
            store = job.rank_settings.store()
        self.channel = Channel(
            store, self.place.rank, [0], job.rank_settings.timeout, self._hear, job.has_ended
        )
        self.plans: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self.incumbents = Incumbents(
            lambda group, spins: self._tell("incumbent", group, spins.astype(float).tobytes())
        )

    def _tell(self, kind: str, body: object = None, attachment: bytes = b"") -> None:
        self.channel.send(0, Message(kind, body, attachment))

    def _hear(self, rank: int, message: Message) -> None:
        if message.kind == "incumbent":
            self.incumbents.deliver(message.body, np.frombuffer(message.attachment))
        elif message.kind == "plan":
            self.plans.put(message)
        elif message.kind == "hung":
            self._tell("lost", message.body)
            self.channel.close()
            os._exit(0)  # after an error a launcher would kill the others before they have saved
        else:
            self.loss = message.body if message.kind == "lost" else self.loss
            self.stop.signal_number = self.stop.signal_number or signal.SIGTERM

    def _await_plan(self) -> Message:
        while not self.stop.signal_number:
            clock.note_work()
            with contextlib.suppress(queue.Empty):
                return self.plans.get(timeout=0.1)
        raise Stopped(self.stop.signal_number)

    def _finish_parts(self, plan: Message) -> None:
        with np.load(io.BytesIO(plan.attachment), allow_pickle=False) as arrays:
            whole = RunState.from_arrays(dict(arrays), "from rank 0")
        require_own_plugins(whole, self.rank_settings.plugins)
        if lacks_functions(whole):
            whole = with_functions(whole, whole.configs[0].problem.kind, "rank 0")
        folder = RunFolder(plan.body["folder"])
        context = RunContext(self.place, folder, self.stop)
        context.incumbents = self.incumbents if whole.division.copies else None
        for part in range(self.place.rank, whole.division.parts, self.place.ranks):
            if plan.body["is_new"]:  # rank 0 may not see this machine's disk
                folder.part(part).require_unused()
            context.log = lambda row, part=part: self._tell("row", [part, row])  # type: ignore[misc]
            part_folder = finish_part(whole, part, context, lambda text: self._tell("say", text))
            for path in (part_folder.metrics, part_folder.energies, part_folder.result):
                self._tell("file", [part, path.name], path.read_bytes())

    def work(self) -> None:
        loss = ""
        with self.channel, warnings.catch_warnings(action="ignore", category=InputWarning):
            try:
                self._finish_parts(self._await_plan())
                sys.stdout.flush()  # what a plug-in has printed, since rank 0 will not wait for the exit
                self._tell("finished")
            except Stopped as stop:
                loss = self.loss
                self._tell("stopped", stop.signal_number)
            except (InputError, RunError) as error:
                self._tell("refused" if isinstance(error, InputError) else "failed", str(error))
        if self.channel.is_stuck:
            loss = loss or f"has been silent for {self.rank_settings.timeout:g} s"
        if loss:
            raise RunError(f"rank {self.place.rank} lost contact with rank 0, which {loss}; it has saved")


def follow(job: Job, stop: StopRequest) -> None:
    _Follower(job, stop).work()
