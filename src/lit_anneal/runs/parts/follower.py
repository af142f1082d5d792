"""A rank above 0. It anneals the parts that rank 0 sends, and leaves all the talking to the user to it."""

import io
import signal
import warnings
from multiprocessing.connection import Connection

import numpy as np

from ...errors import InputError, InputWarning, RunError, Stopped
from ...services.champions import Champions
from ...services.cluster import Placement
from ...services.folder import RunFolder
from ...services.signals import StopRequest
from ...services.state import RunState
from ...services.supervisor import Surroundings
from .meeting import Invitation, accept, find_invitation, neighbours
from .post import Message, Post, receive
from .work import finish_part


class _Follower:
    def __init__(self, connection: Connection, place: Placement, stop: StopRequest) -> None:
        self.place, self.stop, self.is_orphan = place, stop, False
        self.post = Post({0: connection}, self._hear)
        self.champions = Champions(lambda group, spins: self._tell("champion", group, spins.tobytes()))

    def _tell(self, kind: str, body: object = None, attachment: bytes = b"") -> None:
        self.post.send(0, Message(kind, body, attachment))

    def _hear(self, rank: int, message: Message) -> None:
        if message.kind == "champion":
            self.champions.deliver(message.body, np.frombuffer(message.attachment, np.int8))
        else:
            self.is_orphan = message.kind == "lost"
            self.stop.signal_number = self.stop.signal_number or signal.SIGTERM

    def _finish_parts(self, plan: Message) -> None:
        with np.load(io.BytesIO(plan.attachment), allow_pickle=False) as arrays:
            whole = RunState.from_arrays(dict(arrays), "from rank 0")
        folder = RunFolder(plan.body["folder"])
        around = Surroundings(self.place, folder, self.stop)
        around.champions = self.champions if whole.division.copies else None
        for part in range(self.place.rank, whole.division.parts, self.place.ranks):
            if plan.body["is_new"]:  # rank 0 may not see this machine's disk
                folder.part(part).require_unused()
            around.log = lambda reading, part=part: self._tell("reading", [part, reading])  # type: ignore[misc]
            own = finish_part(whole, part, around, lambda text: self._tell("say", text))
            for path in (own.metrics, own.energies, own.result):
                self._tell("file", [part, path.name], path.read_bytes())

    def work(self, plan: Message) -> None:
        with self.post, warnings.catch_warnings(action="ignore", category=InputWarning):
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
            # Closing first, with a champion unread, would reset the connection and lose the last words.
            self.post.reader.join()


def follow_invitation(invitation: Invitation, stop: StopRequest) -> None:
    with accept(invitation) as connection:
        if (plan := receive(connection)).kind == "plan":
            _Follower(connection, invitation.place, stop).work(plan)


def follow(place: Placement, stop: StopRequest) -> None:
    invitation = find_invitation(place, stop)
    with neighbours(invitation):
        follow_invitation(invitation, stop)
