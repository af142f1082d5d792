"""The real W&B client in offline mode, read back from the files that it writes."""

import json
import struct
from pathlib import Path
from urllib.parse import urlparse

import pytest
import wandb
import yaml
from helpers import ROOT, read_result
from wandb.proto.wandb_internal_pb2 import Record

from lit_anneal.cli import main
from lit_anneal.config.schema import WandbConfig
from lit_anneal.engine.loop import RunLoop
from lit_anneal.record.wandb_client import choose_mode, client_settings

SHORT = ["problem.size=3", "anneal.n_warmup=2", "anneal.n_annealing=4", "train.steps_per_batch=1"]
SHORT += ["log.rows=100", "out=run"]
KEY = "0" * 40  # a placeholder of the right shape
BLOCK, FILE_HEADER, CHUNK_HEADER, WHOLE, LAST = 32768, 7, 7, 1, 4


@pytest.fixture(autouse=True)
def own_service():
    yield
    wandb.teardown()


def records(path):
    """A .wandb file is a LevelDB log of protobuf records."""
    data, at, pending = path.read_bytes(), FILE_HEADER, b""
    while at + CHUNK_HEADER <= len(data):
        if BLOCK - at % BLOCK < CHUNK_HEADER:
            at += BLOCK - at % BLOCK
            continue
        _, length, kind = struct.unpack_from("<IHB", data, at)
        pending += data[at + CHUNK_HEADER : at + CHUNK_HEADER + length]
        at += CHUNK_HEADER + length
        if kind in (WHOLE, LAST):
            yield Record.FromString(pending)
            pending = b""


def items(updates):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in updates}


def logged(kind):
    wandb.teardown()  # until then the service may still be writing
    paths = sorted(Path("run/wandb").glob("offline-run-*/*.wandb"))
    return [getattr(record, kind) for path in paths for record in records(path) if record.HasField(kind)]


@pytest.mark.parametrize("protocol", ["vca", "sa", "sqa"])
def test_what_a_run_logs(train, protocol):
    assert train(*SHORT, f"protocol={protocol}", "wandb.mode=offline", "wandb.group=g")[0] == 0
    (run,), (artifact,) = logged("run"), logged("artifact")
    assert run.run_group == "g" and items(run.config.update)["protocol"] == protocol
    *rows, last = (items(history.item) for history in logged("history"))
    axis = "by_field" if protocol == "sqa" else "by_temperature"
    assert [row["step"] for row in rows] == list(range(1, 23))
    assert {"temperature", "energy", "best_energy", "residual_per_site", f"{axis}/energy"} <= rows[0].keys()
    assert any(name.startswith("final_energy_histogram") for name in last)
    assert {metric.step_metric for metric in logged("metric")} >= {"step", "temperature"}
    summary = {name: value for update in logged("summary") for name, value in items(update.update).items()}
    assert summary["mean_energy"] == read_result("run")["instances"][0]["mean_energy"]
    assert sorted(entry.path for entry in artifact.manifest.contents) == ["result.json", "solution.csv"]


def test_what_a_callback_logs_is_tracked(train):
    Path("mine.py").write_text(
        "import pytorch_lightning as pl\n"
        "class Logs(pl.Callback):\n"
        "    def on_train_batch_end(self, trainer, module, *_):\n"
        "        module.log('my_kl', module.steps_done / 2)\n"
    )
    assert train(*SHORT, "callbacks=mine.py:Logs", "wandb.mode=offline")[0] == 0
    *rows, _ = (items(history.item) for history in logged("history"))
    assert [row["my_kl"] for row in rows] == [step / 2 for step in range(1, 23)]


def test_a_resumed_run_keeps_its_id(train, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", 15)
        assert train(*SHORT, "protocol=sa", "wandb.mode=offline")[0] == 143
    wandb.teardown()
    (first,) = Path("run/wandb").glob("offline-run-*")
    first.rename(first.with_name("offline-run-0"))  # both may start within one second
    assert train("resume=run", "wandb.mode=offline")[0] == 0
    assert [run.run_id for run in logged("run")] == [Path("run/wandb_id").read_text()] * 2
    assert [items(history.item)["step"] for history in logged("history")][:-1] == list(range(1, 23))


def mode_for(asked=None):
    wandb.teardown()
    hints = []
    return choose_mode(asked, client_settings(WandbConfig()), hints.append), len(hints)


def write_settings(text):
    Path("wandb-home").mkdir(exist_ok=True)
    Path("wandb-home/settings").write_text(f"[default]\n{text}\n")


def test_the_mode_follows_the_clients_login_and_settings(monkeypatch):
    """Nothing here starts a run, so no host is contacted."""
    assert [mode_for(asked) for asked in (None, "online", "disabled")] == [("offline", 1)] * 2 + [
        ("disabled", 0)
    ]
    monkeypatch.setenv("NETRC", "netrc")
    for host in (urlparse(wandb.Settings().base_url).netloc, "127.0.0.1"):
        Path("netrc").write_text(f"machine {host} login user password {KEY}\n")
        if host.startswith("127"):
            assert mode_for() == ("offline", 1)
            write_settings(f"base_url = http://{host}")  # as `wandb login --host` does
        assert mode_for() == ("online", 0)
    for mode in ("offline", "disabled"):
        write_settings(f"base_url = http://127.0.0.1\nmode = {mode}")
        assert mode_for() == (mode, 0) and mode_for("online") == ("online", 0)
    monkeypatch.setenv("WANDB_MODE", "dryrun")
    assert mode_for() == ("offline", 0)


def test_only_an_explicit_key_wins_over_the_environment(train, monkeypatch):
    wandb.teardown()
    for name, value in {"PROJECT": "theirs", "NAME": "named", "TAGS": "a,b", "RUN_GROUP": "lost"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    assert train(*SHORT, "protocol=search", "wandb.mode=offline", "wandb.group=won")[0] == 0
    (run,), (artifact,) = logged("run"), logged("artifact")
    assert (run.project, run.display_name, list(run.tags), run.run_group) == (
        "theirs",
        "named",
        ["a", "b"],
        "won",
    )
    assert all(Path(entry.local_path).is_absolute() for entry in artifact.manifest.contents)


def test_a_tag_that_is_too_long_is_refused_before_the_run(train):
    status, _, errors = train(*SHORT, "protocol=sa", "wandb.mode=offline", f"wandb.tags={'x' * 65}")
    assert status == 2 and "wandb.tags" in errors and not Path("run/config.yaml").exists()


@pytest.mark.parametrize("target", ["wandb.init", "wandb.Run.log", "wandb.Run.log_artifact"])
def test_a_tracking_failure_costs_no_anneal(train, monkeypatch, target):
    def fail(*arguments, **options):
        raise ConnectionError("no route")

    monkeypatch.setattr(target, fail)
    status, output, _ = train(*SHORT, "protocol=sa", "wandb.mode=offline")
    assert status == 0 and output.count("W&B failed (no route)") == 1 and read_result("run")["steps"] == 22


def test_the_sweep_files_arguments_run(train):
    sweep = yaml.safe_load((ROOT / "scripts" / "wandb_sweep.yaml").read_text())
    assert sweep["command"][-1] == "${args_no_hyphens}" and (ROOT / sweep["program"]).exists()
    chosen = [f"{name}={axis['values'][1]}" for name, axis in sweep["parameters"].items()]
    assert train(*sweep["command"][3:-1], *chosen, "out=run", "wandb.mode=offline")[0] == 0
    assert any(sweep["metric"]["name"] in items(update.update) for update in logged("summary"))


@pytest.mark.parametrize(
    ("variables", "expected"), [({}, (30, "off")), ({"INIT_TIMEOUT": "77", "CONSOLE": "wrap"}, (77, "wrap"))]
)
def test_the_users_own_timeout_and_console_stand(train, monkeypatch, variables, expected):
    seen, real = [], wandb.init
    for name, value in variables.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    monkeypatch.setattr(wandb, "init", lambda **options: seen.append(real(**options)) or seen[0])
    assert train(*SHORT, "protocol=sa", "wandb.mode=offline")[0] == 0
    assert (seen[0].settings.init_timeout, seen[0].settings.console) == expected


@pytest.mark.parametrize(("brief_seconds", "hints"), [(1e9, 0), (-1, 1)])
def test_only_a_long_run_suggests_logging_in(capsys, monkeypatch, brief_seconds, hints):
    monkeypatch.setattr("lit_anneal.record.tracking._BRIEF_SECONDS", brief_seconds)
    assert main([*SHORT, "protocol=sa"]) == 0 and capsys.readouterr().out.count("wandb login") == hints
