import os

import pytest

from lit_anneal.cli import main


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Every test works in its own folder, and none can find a W&B login."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "wandb-home"))


@pytest.fixture
def train(capsys):
    """The command line in this process: its status, output and errors."""

    def run(*arguments):
        capsys.readouterr()
        status = main(["wandb.mode=disabled", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run
