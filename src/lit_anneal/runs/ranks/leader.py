"""Rank 0. It anneals parts like any other, and is the one that hears of a stop or failure and spreads it."""

import io
import os
import queue
import shlex
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...engine.context import MeanRow, RunContext
from ...engine.incumbents import Incumbents
from ...record.checkpoints import pack_arrays
from ...record.result import Result
from ...record.state import RunState
from ...util import clock
from ...util.errors import InputError, RunError, Stopped
from ...util.files import write_atomically, writing
from ...util.imports import loading
from ...util.text import printable
from .channel import Channel, Message
from .curves import Curves
from .gather import gather
from .job import Job
from .work import finish_part


class _Leader:
    def __init__(self, whole: RunState, context: RunContext, job: Job, say: Callable[[str], None]) -> None:
        assert context.folder
        self.whole = whole
        self.context = context
        self.folder = context.folder
        self.say = say
        self.working = set(range(1, context.place.ranks))
        self.has_spread = False
        with loading():
            store = job.rank_settings.store()
        self.channel = Channel(
            store, 0, self.working, job.rank_settings.timeout, self._hear, job.has_ended, self._spread_stop
        )
        self.failures: list[Exception] = []
        self.inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()  # for the main thread to act on
        self.incumbents = Incumbents(
            lambda group, spins: self._tell(Message("incumbent", group, spins.astype(float).tobytes()))
        )
        self.curves = Curves(whole.division, context.log or (lambda row: None))

    def _tell(self, message: Message, but: int = 0) -> None:
        for rank in self.working - {but}:
            self.channel.send(rank, message)

    def _fail(self, failure: Exception) -> None:
        """Records a failure. The other ranks save and stop too."""
        self.failures.append(failure)
        self.context.stop.signal_number = self.context.stop.signal_number or signal.SIGTERM

    def _spread_stop(self) -> None:
        if self.context.stop.signal_number and not self.has_spread:
            self.has_spread = True
            self._tell(Message("stop"))

    def _hear(self, rank: int, message: Message) -> None:
        kind, body, attachment = message
        if kind == "incumbent":
            self.incumbents.deliver(body, np.frombuffer(attachment))
            self._tell(message, but=rank)
        elif kind in ("row", "say", "file"):
            self.inbox.put(message)
        elif kind == "hung":
            self._tell(Message("stop"))
            self.channel.close()
            resume = shlex.quote(f"resume={self.folder.path}")
            print(
                printable(f"error: rank 0 {body}\nTo go on: lit-anneal {resume}"), file=sys.stderr, flush=True
            )
            os._exit(1)
        elif rank in self.working:
            if kind == "stopped":
                self._fail(Stopped(self.context.stop.signal_number or body))
            elif kind == "lost":
                self._fail(RunError(f"lost contact with rank {rank}, which {body}"))
            elif kind != "finished":
                self._fail((InputError if kind == "refused" else RunError)(f"on rank {rank}, {body}"))
            self.working = self.working - {rank}

    def _keep_file(self, part: int, name: str, content: bytes) -> None:
        """Keeps a copy of a part's file. The rank that wrote it may have another disk."""
        folder = self.folder.part(part)
        (path,) = (path for path in (folder.metrics, folder.energies, folder.result) if path.name == name)
        with writing(path):
            folder.path.mkdir(exist_ok=True)
        write_atomically(path, lambda file: file.write(content))
        self.curves.end(part)

    def _read_inbox(self) -> None:
        while not self.inbox.empty():
            kind, body, attachment = self.inbox.get()
            if kind == "row":
                self.curves.add(body[0], MeanRow(*body[1]))
            elif kind == "say":
                self.say(body)
            else:
                self._keep_file(body[0], body[1], attachment)

    def _log(self, part: int, row: MeanRow) -> None:
        self._read_inbox()
        self.curves.add(part, row)

    def _finish_parts(self) -> None:
        incumbents = self.incumbents if self.whole.division.copies else None
        for part in range(0, self.whole.division.parts, self.context.place.ranks):
            context = replace(self.context, log=partial(self._log, part), incumbents=incumbents)
            finish_part(self.whole, part, context, self.say)
            self.curves.end(part)

    def run(self) -> None:
        pack_arrays(self.whole.to_arrays(), packed := io.BytesIO())
        orders = {"folder": str(self.folder.path), "is_new": not self.folder.parts()}
        self._tell(Message("plan", orders, packed.getvalue()))
        with self.channel:
            try:
                self._finish_parts()
            except (Stopped, InputError, RunError) as error:
                self._fail(error)
            while self.working or not self.inbox.empty():
                self._read_inbox()
                clock.note_work()
                time.sleep(0.005)
        self.curves.flush()
        if self.failures:
            raise min(self.failures, key=lambda failure: isinstance(failure, Stopped))


def lead(whole: RunState, context: RunContext, job: Job, say: Callable[[str], None]) -> Result:
    assert context.folder
    _Leader(whole, context, job, say).run()
    return gather(whole, context.folder, context.place.ranks)
