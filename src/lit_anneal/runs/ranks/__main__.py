"""A rank that the first process on its machine started."""

import sys

from ...util.errors import RunError
from ...util.signals import catching_stop_signals
from .follower import follow_contact
from .rendezvous import Contact

with catching_stop_signals() as stop:
    try:
        follow_contact(Contact.from_text(sys.stdin.read()), stop)
    except RunError as error:
        sys.exit(f"error: {error}")
