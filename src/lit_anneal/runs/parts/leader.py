"""Rank 0. It anneals parts like any other, and is the one that hears of a stop or failure and spreads it."""

import io
import queue
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection

import numpy as np

from ...errors import InputError, RunError, Stopped
from ...services.champions import Champions
from ...services.checkpoints import pack_arrays
from ...services.files import write_atomically, writing
from ...services.result import Result
from ...services.state import RunState
from ...services.supervisor import Reading, Surroundings
from .curves import Curves
from .gather import gather
from .meeting import host_ranks
from .post import Message, Post
from .work import finish_part


class _Leader:
    def __init__(
        self,
        whole: RunState,
        around: Surroundings,
        connections: dict[int, Connection],
        say: Callable[[str], None],
    ) -> None:
        assert around.folder
        self.whole, self.around, self.folder, self.say = whole, around, around.folder, say
        self.post = Post(connections, self._hear, self._spread_stop)
        self.working, self.has_spread = set(connections), False
        self.failures: list[Exception] = []
        self.inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()  # for the main thread to act on
        self.champions = Champions(
            lambda group, spins: self._tell(Message("champion", group, spins.tobytes()))
        )
        self.curves = Curves(whole.division, around.log or (lambda reading: None))

    def _tell(self, message: Message, but: int = 0) -> None:
        for rank in self.working - {but}:
            self.post.send(rank, message)

    def _fail(self, failure: Exception) -> None:
        """The other ranks save and stop too."""
        self.failures.append(failure)
        self.around.stop.signal_number = self.around.stop.signal_number or signal.SIGTERM

    def _spread_stop(self) -> None:
        if self.around.stop.signal_number and not self.has_spread:
            self.has_spread = True
            self._tell(Message("stop"))

    def _hear(self, rank: int, message: Message) -> None:
        kind, body, attachment = message
        if kind == "champion":
            self.champions.deliver(body, np.frombuffer(attachment, np.int8))
            self._tell(message, but=rank)
        elif kind in ("reading", "say", "file"):
            self.inbox.put(message)
        elif rank in self.working:
            if kind == "stopped":
                self._fail(Stopped(self.around.stop.signal_number or body))
            elif kind == "lost":
                self._fail(RunError(f"lost contact with rank {rank}, which has probably died"))
            elif kind != "finished":
                self._fail((InputError if kind == "refused" else RunError)(f"on rank {rank}, {body}"))
            self.working = self.working - {rank}

    def _keep_file(self, part: int, name: str, content: bytes) -> None:
        """The rank that wrote it may have another disk."""
        folder = self.folder.part(part)
        (path,) = (path for path in (folder.metrics, folder.energies, folder.result) if path.name == name)
        with writing(path):
            folder.path.mkdir(exist_ok=True)
        write_atomically(path, lambda file: file.write(content))
        self.curves.end(part)

    def _read_inbox(self) -> None:
        while not self.inbox.empty():
            kind, body, attachment = self.inbox.get()
            if kind == "reading":
                self.curves.add(body[0], Reading(*body[1]))
            elif kind == "say":
                self.say(body)
            else:
                self._keep_file(body[0], body[1], attachment)

    def _log(self, part: int, reading: Reading) -> None:
        self._read_inbox()
        self.curves.add(part, reading)

    def _finish_parts(self) -> None:
        champions = self.champions if self.whole.division.copies else None
        for part in range(0, self.whole.division.parts, self.around.place.ranks):
            around = replace(self.around, log=partial(self._log, part), champions=champions)
            finish_part(self.whole, part, around, self.say)
            self.curves.end(part)

    def run(self) -> None:
        pack_arrays(self.whole.to_arrays(), packed := io.BytesIO())
        orders = {"folder": str(self.folder.path), "is_new": not self.folder.parts()}
        self._tell(Message("plan", orders, packed.getvalue()))
        with self.post:
            try:
                self._finish_parts()
            except (Stopped, InputError, RunError) as error:
                self._fail(error)
            while self.working or not self.inbox.empty():
                self._read_inbox()
                time.sleep(0.005)
        self.curves.flush()
        if self.failures:
            raise min(self.failures, key=lambda failure: isinstance(failure, Stopped))


def lead(whole: RunState, around: Surroundings, say: Callable[[str], None]) -> Result:
    assert around.folder
    with host_ranks(around.place, around.stop) as connections:
        _Leader(whole, around, connections, say).run()
    return gather(whole, around.folder, around.place.ranks)
