"""Messages between rank 0 and the others, through a torch.distributed store.

They are JSON and bytes, so reading one runs no code. A thread does all the sending and reading, so no rank
waits for another's step, or for a store that has stopped answering.
"""

import json
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from ...engine.rendezvous import HANG_FACTOR, PATIENCE_SECONDS
from ...util import clock

if TYPE_CHECKING:
    from torch.distributed import Store

_TICK_SECONDS = 0.04
_BEATS_PER_TIMEOUT = 10
_PIECE_BYTES = 2**22  # the store refuses a value of twice this


class Message(NamedTuple):
    """Holds one message.

    The channel itself says "lost" of a rank that is gone or silent, and "hung" of its own, with why.
    """

    kind: str
    body: Any = None
    attachment: bytes = b""


class Channel:
    """Carries messages between the ranks.

    It works within `with`. `has_ended` knows of some ranks' deaths sooner than their silence shows.
    """

    def __init__(
        self,
        store: "Store",
        rank: int,
        peers: Iterable[int],
        timeout: float,
        on_message: Callable[[int, Message], None],
        has_ended: Callable[[int], bool],
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._store = store
        self._rank = rank
        self._timeout = timeout
        self._on_message = on_message
        self._has_ended = has_ended
        self._on_tick = on_tick
        self._deadlines = dict.fromkeys(peers, time.monotonic() + PATIENCE_SECONDS)
        self._beats: dict[int, bytes] = {}
        self._sent = Counter[int]()
        self._read = Counter[int]()
        self._outbox: queue.SimpleQueue[tuple[int, Message]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._is_broken = False
        self._courier = threading.Thread(target=self._carry, daemon=True)

    def send(self, rank: int, message: Message) -> None:
        self._outbox.put((rank, message))

    def _write(self, rank: int, message: Message) -> None:
        key = f"{self._rank}>{rank}/{self._sent[rank]}"
        starts = range(0, len(message.attachment), _PIECE_BYTES)
        for number, start in enumerate(starts):
            self._store.set(f"{key}/{number}", message.attachment[start : start + _PIECE_BYTES])  # type: ignore[arg-type]
        self._store.set(key, json.dumps([message.kind, message.body, len(starts)]))
        self._sent[rank] += 1

    def _take(self, key: str) -> bytes:
        value = self._store.get(key)
        self._store.delete_key(key)
        return value

    def _read_from(self, rank: int) -> None:
        has_ended = self._has_ended(rank)  # before its last words are read
        while self._store.check([key := f"{rank}>{self._rank}/{self._read[rank]}"]):
            kind, body, pieces = json.loads(self._take(key))
            self._read[rank] += 1
            self._on_message(
                rank, Message(kind, body, b"".join(self._take(f"{key}/{k}") for k in range(pieces)))
            )
        if has_ended:
            self._lose(rank, "has died")

    def _beat(self) -> None:
        self._store.set(f"beat/{self._rank}", str(time.monotonic()))
        for rank in (rank for rank in [*self._deadlines] if self._store.check([f"beat/{rank}"])):
            if (beat := self._store.get(f"beat/{rank}")) != self._beats.get(rank) and rank in self._deadlines:
                self._beats[rank] = beat
                self._deadlines[rank] = time.monotonic() + self._timeout

    def _lose(self, rank: int, reason: str) -> None:
        if self._deadlines.pop(rank, None):
            self._is_broken = not self._deadlines
            self._on_message(rank, Message("lost", reason))

    def _carry(self) -> None:
        next_beat = 0.0
        is_last = False
        try:
            while not is_last:
                is_last = self._closing.is_set()
                self._on_tick()
                while not self._outbox.empty():
                    self._write(*self._outbox.get())
                if time.monotonic() > next_beat:
                    next_beat = time.monotonic() + self._timeout / _BEATS_PER_TIMEOUT
                    self._beat()
                for rank in [*self._deadlines]:
                    self._read_from(rank)
                self._closing.wait(_TICK_SECONDS)
        except (RuntimeError, ValueError, TypeError):  # the store is gone, or holds what no rank wrote
            for rank in [*self._deadlines]:
                self._lose(rank, "has probably died")

    def _watch(self) -> None:
        last = time.monotonic()
        while not self._closing.wait(self._timeout / _BEATS_PER_TIMEOUT):
            was_asleep = time.monotonic() - last > self._timeout / 2
            last = time.monotonic()
            if was_asleep:  # Ctrl-Z or the scheduler suspended the job, and the others need a moment too
                clock.note_work()
            for rank, deadline in [*self._deadlines.items()]:
                if was_asleep:
                    self._deadlines[rank] = max(deadline, last + self._timeout)
                elif last > deadline:
                    self._lose(
                        rank,
                        f"has been silent for {self._timeout:g} s"
                        if rank in self._beats
                        else "did not start",
                    )
            if clock.seconds_since_work() > (most := HANG_FACTOR * self._timeout):
                return self._on_message(self._rank, Message("hung", f"has taken no step for {most:g} s"))

    def __enter__(self) -> None:
        clock.note_work()
        self._courier.start()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        """Waits for what is still to be sent."""
        self._closing.set()
        self._courier.join(1 if self._is_broken else self._timeout)

    @property
    def is_stuck(self) -> bool:
        """Whether the store never took the last messages, once the channel is closed."""
        return self._courier.is_alive()

    def __exit__(self, *error: object) -> None:
        self.close()
