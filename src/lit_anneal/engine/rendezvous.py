"""The torch.distributed store in which the ranks of a launcher, or of several machines, find each other."""

import ipaddress
import os
import socket
from datetime import timedelta
from typing import TYPE_CHECKING

from ..util.errors import RunError
from .placement import Placement, is_under_torchrun

if TYPE_CHECKING:
    from torch.distributed import Store

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 1800  # for the slowest rank to turn up; torch waits as long
HANG_FACTOR = 10  # a rank that still answers counts as hung after so many times `rank_timeout` without a step


def _listening(host: str, port: int) -> int:
    """Opens the store's socket. Left to itself, the store would listen on every interface."""
    family, *_, (address, *_) = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
    # Some systems map their own name to loopback, which other machines cannot reach.
    is_misleading = ipaddress.ip_address(address).is_loopback and host not in (address, "localhost")
    return socket.create_server(("" if is_misleading else address, port), family=family).detach()


def open_store(place: Placement, host: str, port: int, purpose: str) -> "Store":
    """Opens the store. Rank 0 hosts it, unless torchrun's agent does."""
    from torch.distributed import DistError, PrefixStore, TCPStore

    host = LOOPBACK if place.nodes == 1 and not is_under_torchrun() else host
    hosts_it = place.rank == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
    try:
        listener = _listening(host, port) if hosts_it else None
        patience = timedelta(seconds=PATIENCE_SECONDS)
        # In torch 2.6, the server that libuv runs cannot take a socket that is open already.
        store = TCPStore(
            host, port, None, hosts_it, patience, False, master_listen_fd=listener, use_libuv=False
        )
    except (DistError, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise RunError(f"the ranks cannot meet at {host}:{port} ({reason})") from None
    return PrefixStore(f"lit_anneal/{purpose}/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}", store)
