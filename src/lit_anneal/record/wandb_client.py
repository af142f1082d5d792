"""What the W&B client itself makes of the user's environment, settings files and login."""

import os
from collections.abc import Callable
from typing import Any

from ..config.schema import WandbConfig
from ..util.errors import InputError


def client_settings(config: WandbConfig) -> Any:
    """Returns the client's own settings, once it has accepted them and our keys."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    source = "wandb.tags or wandb.project"
    try:
        wandb.Settings(run_tags=config.tags or None, project=config.project)
        source = "a WANDB_ variable"
        return wandb.setup().settings
    except (ValueError, wandb.errors.UsageError) as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ") if hasattr(error, "errors") else error
        raise InputError(f"W&B refuses {source}: {reason}") from None


def is_logged_in(settings: Any) -> bool:
    """Checks for a login without a prompt, and without the network, which `wandb.login` would use."""
    try:
        from wandb.sdk.lib.wbauth import authenticate_session

        found = authenticate_session(host=settings.base_url, source="lit_anneal", prompt=False, verify=False)
    except (ImportError, TypeError):  # an older client
        from wandb.sdk.lib.apikey import api_key

        found = api_key(settings) or settings.identity_token_file
    return bool(found or settings.api_key)


def choose_mode(asked: str | None, settings: Any, say: Callable[[str], None]) -> str:
    mode = asked or settings.mode
    if mode in ("offline", "dryrun", "disabled") or is_logged_in(settings):
        return {"dryrun": "offline", "run": "online"}.get(mode, mode)
    say("W&B is logging offline; run `wandb login` to track online, or set wandb.mode=disabled")
    return "offline"
