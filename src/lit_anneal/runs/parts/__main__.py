"""A rank that the first process on its machine started."""

import sys

from ...errors import RunError
from ...services.signals import catching_stop_signals
from .follower import follow_invitation
from .meeting import Invitation

with catching_stop_signals() as stop:
    try:
        follow_invitation(Invitation.from_text(sys.stdin.read()), stop)
    except RunError as error:
        sys.exit(f"error: {error}")
