"""A rank that the first process on its machine started."""

import os
import sys

from ...util.errors import RunError
from ...util.signals import catching_stop_signals

with catching_stop_signals() as stop:
    from ...util.imports import loading, own_process

    own_process()
    with loading():
        from .follower import follow
        from .job import Job, RankSettings

    os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
    try:
        follow(Job(RankSettings.from_text(sys.stdin.read()), {}), stop)
    except RunError as error:
        sys.exit(f"error: {error}")
