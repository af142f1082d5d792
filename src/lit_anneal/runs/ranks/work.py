"""One part of a run, annealed in a folder of its own as if there were no other rank."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...config.loading import build_config, config_values
from ...config.schema import Config
from ...engine.context import RunContext
from ...record.folder import RunFolder
from ...record.state import RunState
from ...util.errors import require
from ..engines import engine_of
from ..runner import finish_groups


def part_config(whole: RunState, config: Config, part: int, is_shown: bool) -> Config:
    values = config_values(config)
    if not is_shown:
        values |= {"log.progress": False, "trainer.enable_progress_bar": False}
    if whole.division.copies:
        if key := engine_of(config).repeats_key:
            values[key] = len(whole.division.portion(values[key], part))
        if part:
            values["seed"] = int(np.random.SeedSequence([config.seed, part]).generate_state(1)[0])
    return build_config(values)


def finish_part(whole: RunState, part: int, context: RunContext, say: Callable[[str], None]) -> RunFolder:
    """Starts or resumes it, and returns its folder. `context` is the whole run's."""
    assert context.folder
    folder = context.folder.part(part)
    with folder.locked():
        if folder.result.exists():
            return folder
        fresh = replace(whole, part=part, finished=[], energies=[])
        state, checkpoint = folder.latest_state(say) or (fresh, None)
        require(
            (state.division, state.part) == (whole.division, part), f"{checkpoint} belongs to another run"
        )
        if checkpoint:
            folder.set_aside_damaged(checkpoint)
        configs = [part_config(whole, each, part, context.place.rank == 0) for each in whole.configs]
        state = replace(state, configs=configs)
        part_context = replace(context, place=context.place.alone, folder=folder, resume_from=checkpoint)
        folder.write_result(finish_groups(state, part_context), state.energies)
    return folder
