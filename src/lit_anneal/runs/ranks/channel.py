"""Messages between rank 0 and the others. They are JSON and bytes, so reading one runs no code."""

import contextlib
import json
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

_TICK_SECONDS = 0.05


class Message(NamedTuple):
    kind: str  # "lost" if the sender is gone
    body: Any = None
    attachment: bytes = b""


def receive(connection: Connection) -> Message:
    try:
        head, _, attachment = connection.recv_bytes().partition(b"\n")
    except (EOFError, OSError):
        return Message("lost")
    kind, body = json.loads(head)
    return Message(kind, body, attachment)


class Channel:
    """Within `with`, a thread reads all that comes, so that no rank waits for another's step to end."""

    def __init__(
        self,
        connections: dict[int, Connection],
        on_message: Callable[[int, Message], None],
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._connections, self._on_message, self._on_tick = connections, on_message, on_tick
        self._sending, self._is_open = threading.Lock(), True
        self.reader = threading.Thread(target=self._read, daemon=True)

    def send(self, rank: int, message: Message) -> None:
        """A rank that is gone is the reader's to notice."""
        with self._sending, contextlib.suppress(OSError):
            head = json.dumps([message.kind, message.body]).encode()
            self._connections[rank].send_bytes(head + b"\n" + message.attachment)

    def _read(self) -> None:
        ranks: dict[Any, int] = {connection: rank for rank, connection in self._connections.items()}
        while self._is_open and ranks:
            ready: list[Any] = wait(list(ranks), _TICK_SECONDS)
            for connection in ready:
                message = receive(connection)
                self._on_message(
                    ranks.pop(connection) if message.kind == "lost" else ranks[connection], message
                )
            self._on_tick()

    def __enter__(self) -> None:
        self.reader.start()

    def __exit__(self, *error: object) -> None:
        self._is_open = False
        self.reader.join()
