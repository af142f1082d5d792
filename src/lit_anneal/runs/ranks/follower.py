"""A rank above 0. It anneals the parts that rank 0 sends, and leaves all the talking to the user to it."""

import io
import signal
import warnings
from multiprocessing.connection import Connection

import numpy as np

from ...engine.incumbents import Incumbents
from ...engine.placement import Placement
from ...engine.supervisor import RunContext
from ...record.folder import RunFolder
from ...record.state import RunState
from ...util.errors import InputError, InputWarning, RunError, Stopped
from ...util.signals import StopRequest
from .channel import Channel, Message, receive
from .rendezvous import Contact, accept, find_contact, local_ranks
from .work import finish_part


class _Follower:
    def __init__(self, connection: Connection, place: Placement, stop: StopRequest) -> None:
        self.place, self.stop, self.is_orphan = place, stop, False
        self.channel = Channel({0: connection}, self._hear)
        self.incumbents = Incumbents(
            lambda group, spins: self._tell("incumbent", group, spins.astype(float).tobytes())
        )

    def _tell(self, kind: str, body: object = None, attachment: bytes = b"") -> None:
        self.channel.send(0, Message(kind, body, attachment))

    def _hear(self, rank: int, message: Message) -> None:
        if message.kind == "incumbent":
            self.incumbents.deliver(message.body, np.frombuffer(message.attachment))
        else:
            self.is_orphan = message.kind == "lost"
            self.stop.signal_number = self.stop.signal_number or signal.SIGTERM

    def _finish_parts(self, plan: Message) -> None:
        with np.load(io.BytesIO(plan.attachment), allow_pickle=False) as arrays:
            whole = RunState.from_arrays(dict(arrays), "from rank 0")
        folder = RunFolder(plan.body["folder"])
        context = RunContext(self.place, folder, self.stop)
        context.incumbents = self.incumbents if whole.division.copies else None
        for part in range(self.place.rank, whole.division.parts, self.place.ranks):
            if plan.body["is_new"]:  # rank 0 may not see this machine's disk
                folder.part(part).require_unused()
            context.log = lambda row, part=part: self._tell("row", [part, row])  # type: ignore[misc]
            own = finish_part(whole, part, context, lambda text: self._tell("say", text))
            for path in (own.metrics, own.energies, own.result):
                self._tell("file", [part, path.name], path.read_bytes())

    def work(self, plan: Message) -> None:
        with self.channel, warnings.catch_warnings(action="ignore", category=InputWarning):
            try:
                self._finish_parts(plan)
                self._tell("finished")
            except Stopped as stop:
                self._tell("stopped", stop.signal_number)
                if self.is_orphan:
                    raise RunError(
                        f"rank {self.place.rank} lost contact with rank 0, and has saved"
                    ) from None
            except (InputError, RunError) as error:
                self._tell("refused" if isinstance(error, InputError) else "failed", str(error))
            # Closing first, with an incumbent unread, would reset the connection and lose the last words.
            self.channel.reader.join()


def follow_contact(contact: Contact, stop: StopRequest) -> None:
    with accept(contact) as connection:
        if (plan := receive(connection)).kind == "plan":
            _Follower(connection, contact.place, stop).work(plan)


def follow(place: Placement, stop: StopRequest) -> None:
    contact = find_contact(place, stop)
    with local_ranks(contact):
        follow_contact(contact, stop)
