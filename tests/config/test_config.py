import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import pytorch_lightning as pl

from lit_anneal import InputError
from lit_anneal.config.files import presets
from lit_anneal.config.keys import KEYS, TRAINER_KEYS
from lit_anneal.config.loading import build_config, split_arguments
from lit_anneal.record.folder import RunFolder
from lit_anneal.runs.settings import collect


def config(*arguments):
    return build_config(collect(split_arguments(arguments)))


@pytest.mark.parametrize(
    ("preset", "row"),
    [
        ("chain", ("tensor1d", 40, False, 50, 1, 2, 5e-4, 1000, 20)),
        ("ea10", ("tensor2d", 40, False, 25, 1, 1, 1e-4, 1000, 20)),
        ("ea40", ("tensor2d", 40, False, 25, 1, 1, 1e-4, 2000, 20)),
        ("sk100", ("dilated", 40, False, 50, 2, 2, 1e-4, 2000, 100)),
        ("wishart32", ("dilated", 20, False, 50, 1, 1, 1e-4, 1000, 100)),
        ("adiabatic", ("tensor1d", 20, True, 50, 2, 2, 1e-3, 1000, 20)),
    ],
)
def test_presets_match_the_papers_table(preset, row):
    c = config(f"config=paper/{preset}")
    model, anneal = (c.model.kind, c.model.hidden, c.model.share_weights), c.anneal
    assert (
        *model,
        c.train.samples,
        anneal.temperature,
        anneal.field,
        c.train.lr,
        anneal.n_warmup,
        c.baseline.slices,
    ) == row
    assert (anneal.n_train, c.problem.instances) == (5, 1)


@pytest.mark.parametrize("preset", [name for name in presets() if name.startswith("paper/")])
def test_every_preset_runs(train, preset):
    assert (
        train(
            f"config={preset}",
            "problem.size=4",
            "anneal.n_warmup=1",
            "anneal.n_annealing=1",
            "eval.samples=2",
        )[0]
        == 0
    )


def test_later_values_win():
    assert config("model.hidden=7", "config=paper/ea10").model.hidden == 40
    assert config("config=paper/ea10", "model.hidden=7").model.hidden == 7
    assert config("config=paper/ea10", "protocol=sqa").anneal.n_warmup == 0
    assert config("config=paper/ea10", "anneal.n_warmup=3", "protocol=sqa").anneal.n_warmup == 3


def test_values_take_their_keys_type():
    c = config(
        "eval.samples=1e4", "seed=010", "problem.field=-.5", "wandb.name=12e45678", "--problem.periodic=yes"
    )
    assert (c.eval.samples, c.seed, c.problem.field, c.wandb.name, c.problem.periodic) == (
        10**4,
        10,
        -0.5,
        "12e45678",
        True,
    )
    c = config("config=paper/ea10", "train.lr=null", "wandb.tags=a,no", "trainer.devices=[0,1]")
    assert (c.train.lr, c.wandb.tags, c.trainer) == (None, ["a", "no"], {"devices": [0, 1]})


@pytest.mark.parametrize(
    "text", ["${x}", "${oc.env:HOME}", "${", "???", "\\${x}", "%24", "no", "1:30", "a: [b"]
)
def test_text_stays_text_through_a_saved_config(text):
    original, folder = config(f"wandb.name={text}"), RunFolder(".")
    folder.write_config(original)
    assert original.wandb.name == text
    assert folder.read_config() == original == config("config=config.yaml")


BAD = [
    ("anneal.n_anealing=3", "did you mean anneal.n_annealing"),
    ("hidden=3", "did you mean model.hidden"),
    ("seed", "expected key=value"),
    ("train.samples=1", "train.samples=1 is out of range"),
    ("train.lr=nan", "train.lr=nan is out of range"),
    ("anneal.time_limit=0", "must be above 0"),
    ("anneal.n_train=1.5", "not a whole number"),
    ("problem.periodic=maybe", "true or false"),
    ("protocol=qa", "not one of: vca"),
    ("model.kind=lstm", "not one of: auto"),
    ("config=paper/none", "neither a file nor a preset"),
    ("trainer.device=2", "trainer.device cannot be set"),
    ("trainer.max_steps=2", "the schedule sets"),
    ("anneal.schedule=piecewise", "anneal.knots must be"),
    ("problem.kind=sk model.kind=tensor2d", "needs a square lattice"),
    ("problem.size=1e6", "the limits are"),
    ("problem.size=100 model.kind=tensor2d model.hidden=10000", "GB of memory"),
    ("protocol=sqa problem.size=100 baseline.runs=1e7", "GB of memory"),
    ("problem.path=absent.txt", "absent.txt: cannot be read"),
    ("resume=nowhere", "not a run's folder"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD)
def test_bad_settings_give_one_message_and_leave_nothing(train, arguments, message):
    status, _, errors = train(*arguments.split())
    assert status == 2 and message in errors and errors.count("\n") == 1
    assert not Path("runs").exists()


def test_help_and_refusals_come_before_torch_and_numba():
    program = (
        "import sys; from lit_anneal.cli import main\n"
        f"assert [main(a.split()) for a, _ in {BAD}] == [2] * {len(BAD)} and main(['--help']) == 0\n"
        "assert not {'torch', 'numba', 'wandb'} & set(sys.modules)"
    )
    output = subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True
    ).stdout
    assert all(f"\n{key} " in output for key in KEYS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("anneal:\n  n_trian: 2\n", "my.yaml: unknown key 'anneal.n_trian'"),
        ("seed: 1\nseed: 2\n", "my.yaml, line 2: .*seed is set twice"),
        ("seed: [1\n", "my.yaml, line 2"),
        ("- 1\n", "expected a mapping"),
        ("a: &x [1]\nb: *x\n", "aliases"),
        ("seed: !!python/object/apply:os.getpid []\n", "not a whole number"),
    ],
)
def test_bad_config_files(text, message):
    Path("my.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        config("config=my.yaml")


def test_trainer_keys_are_lightnings():
    assert set(TRAINER_KEYS) <= set(inspect.signature(pl.Trainer).parameters)
