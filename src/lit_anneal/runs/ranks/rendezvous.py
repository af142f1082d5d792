"""Starts a machine's other ranks, unless a launcher has, and connects every rank to rank 0."""

import contextlib
import json
import os
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from ...engine.placement import Placement, is_under_srun, is_under_torchrun, tell_lightning_of_tasks
from ...util.errors import RunError, Stopped, require
from ...util.signals import StopRequest

_LOOPBACK = "127.0.0.1"
_PATIENCE_SECONDS = 1800  # for the slowest rank to turn up; torch waits as long
_HANDSHAKE_SECONDS, _HANDSHAKE_BYTES = 10, 1000


class Contact(NamedTuple):
    """Where rank 0 listens, the word that it expects, and the place of the rank that is to come."""

    host: str
    port: int
    token: str
    place: Placement

    @classmethod
    def from_text(cls, text: str) -> "Contact":
        host, port, token, place = json.loads(text)
        return cls(host, port, token, Placement(*place))


def _is_launched() -> bool:
    return is_under_torchrun() or is_under_srun() or "LOCAL_RANK" in os.environ


def _launchers_address(place: Placement) -> tuple[str, int]:
    if is_under_srun():
        from lightning_fabric.plugins.environments import SLURMEnvironment

        tell_lightning_of_tasks(place)
        slurm = SLURMEnvironment(auto_requeue=False)
        return slurm.main_address, slurm.main_port
    is_given = {"MASTER_ADDR", "MASTER_PORT"} <= os.environ.keys()
    require(is_given, "several nodes need srun, torchrun, or the variables MASTER_ADDR and MASTER_PORT")
    return os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])


@contextlib.contextmanager
def _launchers_store(place: Placement) -> Iterator[tuple[str, Any]]:
    """Rank 0's host, and the store that a launcher's ranks can all find."""
    from torch.distributed import DistError, PrefixStore, TCPStore

    host, port = _launchers_address(place)
    hosts_it = place.rank == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
    try:
        store = TCPStore(host, port, None, hosts_it, timedelta(seconds=_PATIENCE_SECONDS), False)
        yield host, PrefixStore(f"lit_anneal/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}", store)
    except DistError as error:
        reason = str(error).partition("\n")[0]
        raise RunError(f"the ranks cannot meet at {host}:{port} ({reason})") from None


@contextlib.contextmanager
def local_ranks(contact: Contact) -> Iterator[list[subprocess.Popen]]:
    """This machine's other ranks. They end by themselves when their connection does."""
    place, started = contact.place, []
    for local_rank in range(1, 1 if _is_launched() else place.devices):
        own = place._replace(rank=place.rank + local_rank, local_rank=local_rank)
        # Lightning's loggers write only where RANK is 0.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "RANK": str(own.rank)}
        process = subprocess.Popen(
            [sys.executable, "-m", __package__], stdin=subprocess.PIPE, env=environment
        )
        assert process.stdin
        with process.stdin:  # arguments would show the token to every user
            process.stdin.write(json.dumps(contact._replace(place=own)).encode())
        started.append(process)
    yield started
    for process in started:
        process.wait()


def _handshake(server: socket.socket, token: str) -> dict[int, Connection]:
    """The next caller by its rank, if it is one of ours."""
    with contextlib.suppress(OSError, EOFError, ValueError):
        connection = Connection(server.accept()[0].detach())
        if connection.poll(_HANDSHAKE_SECONDS):
            word, rank = connection.recv_bytes(_HANDSHAKE_BYTES).split()
            if secrets.compare_digest(word, token.encode()):
                return {int(rank): connection}
    return {}


def _await_ranks(
    server: socket.socket, contact: Contact, started: list[subprocess.Popen], stop: StopRequest
) -> dict[int, Connection]:
    connections: dict[int, Connection] = {}
    deadline = time.monotonic() + _PATIENCE_SECONDS
    server.settimeout(0.1)
    while missing := contact.place.ranks - 1 - len(connections):
        has_died = any(process.poll() is not None for process in started)
        if stop.signal_number or has_died or time.monotonic() > deadline:
            for process in started:
                process.kill()
            if stop.signal_number:
                raise Stopped(stop.signal_number)
            raise RunError(f"{missing} of the {contact.place.ranks} ranks did not start")
        connections |= _handshake(server, contact.token)
    return connections


@contextlib.contextmanager
def host_ranks(place: Placement, stop: StopRequest) -> Iterator[dict[int, Connection]]:
    """Rank 0's connection to each other rank."""
    with contextlib.ExitStack() as children:
        with contextlib.ExitStack() as rendezvous:
            is_external = not place.is_one_device and (place.nodes > 1 or _is_launched())
            host, store = (
                rendezvous.enter_context(_launchers_store(place)) if is_external else (_LOOPBACK, None)
            )
            is_local = host in (_LOOPBACK, "localhost")
            server = rendezvous.enter_context(
                socket.create_server((_LOOPBACK if is_local else "", 0), backlog=place.ranks)
            )
            contact = Contact(host, server.getsockname()[1], secrets.token_hex(16), place)
            if store:
                store.set("contact", json.dumps(contact))
            connections = _await_ranks(server, contact, children.enter_context(local_ranks(contact)), stop)
        try:
            yield connections
        finally:
            for connection in connections.values():
                connection.close()


def find_contact(place: Placement, stop: StopRequest) -> Contact:
    """For a rank that a launcher started."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with _launchers_store(place) as (host, store):
        while not store.check(["contact"]):
            if stop.signal_number:
                raise Stopped(stop.signal_number)
            if time.monotonic() > deadline:
                raise RunError("rank 0 did not start")
            time.sleep(0.05)
        return Contact.from_text(store.get("contact").decode())._replace(host=host, place=place)


def accept(contact: Contact) -> Connection:
    host, port, token, place = contact
    try:
        connection = Connection(socket.create_connection((host, port)).detach())
        connection.send_bytes(f"{token} {place.rank}".encode())
    except OSError as error:
        raise RunError(f"rank {place.rank} cannot reach rank 0 at {host}:{port} ({error})") from None
    return connection
