"""The `lit-anneal` command, which is also `python train.py`."""

import contextlib
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .config.files import presets
from .config.keys import KEYS, SECTIONS
from .config.loading import split_arguments
from .config.plugins import GENERATOR_KEY, is_plugin
from .engine.context import RunContext
from .engine.placement import is_under_torchrun
from .record.result import Result
from .runs.launch import Launch
from .runs.settings import collect, key_table
from .util.errors import InputError, InputWarning, RunError, Stopped, require
from .util.imports import own_process
from .util.signals import StopRequest, catching_stop_signals, stop_with_parent
from .util.text import excerpt, printable
from .version import __version__

VERSION_LINE = f"lit_anneal {__version__}"
_MULTIRUN = {"-m", "--multirun"}


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # a closed terminal must not cost a checkpoint
        encoding = sys.stdout.encoding or "utf-8"
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def complain(text: object) -> None:
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Shows each of our warnings as one line, and only once."""
    usual = warnings.showwarning
    shown = set()

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            complain(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def exit_status(command: Callable[[], int]) -> int:
    """Runs a command, turning the package's errors into one message and a status."""
    try:
        with _plain_warnings():
            return command()
    except (InputError, RunError) as error:
        complain(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except Stopped as stop:
        complain(f"{stop}; run the same command to go on")
        return 128 + stop.signal_number
    except MemoryError:
        complain("error: the model is too large for this machine's memory")
        return 1
    except KeyboardInterrupt:
        return 130


def _program() -> str:
    name = Path(sys.argv[0]).name
    return f"python {shlex.quote(sys.argv[0])}" if name == "train.py" else "lit-anneal"


def _help() -> str:
    lines = [
        f"usage: {_program()} FILE [key=value ...]   (short for problem.path=FILE protocol=search)",
        f"       {_program()} [config=PRESET|FILE.yaml] key=value ...",
        f"       {_program()} -m key=A,B,C ...   (a sweep over every combination)",
        "\nFinds low-energy states of Ising, QUBO and Max-Cut problems. Later values win.",
        "A bare FILE gets the classical search, which usually finds the best answers.",
        "problem.path=FILE, like solve(), gets the default protocol: the network of vca.",
        "--version prints the release.",
        f"\npresets: {', '.join(presets())}\n",
    ]
    return "\n".join(lines + [f"{name:27}{default:11}{text}" for name, default, text in key_table()])


def _is_file(argument: str) -> bool:
    key, equals, _ = argument.lstrip("+").partition("=")
    if key.startswith("--") or key in (*KEYS, "config") or (equals and key.partition(".")[0] in SECTIONS):
        return False
    return not equals or os.path.exists(argument)


def _with_file_spelt_out(arguments: Sequence[str]) -> list[str]:
    """Turns a bare FILE into its keys. It is searched, unless the arguments call for another protocol."""
    files = [argument for argument in arguments if _is_file(argument)]
    if not files:
        return list(arguments)
    require(len(files) == 1, f"expected key=value and at most one file, not {excerpt(files, 200)}")
    require(not files[0].endswith((".yaml", ".yml")), f"to read settings from it, write config={files[0]}")
    others = [argument for argument in arguments if argument != files[0]]
    has_composition = any(argument.lstrip("+-").startswith("problem.composition=") for argument in others)
    return ["protocol=sa" if has_composition else "protocol=search", *others, f"problem.path={files[0]}"]


def _without_notes(result: Result, shown: Sequence[str]) -> Result:
    """Leaves out the notes that were printed when the run began."""
    instances = [
        replace(each, notes=[note for note in each.notes if note not in shown]) for each in result.instances
    ]
    return replace(result, instances=instances)


def _resume_arguments(launch: Launch) -> list[str]:
    assert launch.folder
    kind = launch.values.get(GENERATOR_KEY)
    return [f"resume={launch.folder.path}", *([f"{GENERATOR_KEY}={kind}"] if is_plugin(kind) else [])]


def _train(arguments: Sequence[str], stop: StopRequest) -> int:
    values = collect(split_arguments(_with_file_spelt_out(arguments)))
    launch = Launch(values, say, RunContext(stop=stop))
    try:
        result = launch.run()
    except (Stopped, RunError) as error:
        is_stop = isinstance(error, Stopped)
        if launch.rank == 0 and launch.folder:
            resume = f"{_program()} {shlex.join(_resume_arguments(launch))}"
            complain(f"{error if is_stop else f'error: {error}'}\nTo go on: {resume}")
        elif not is_stop or launch.rank == 0:
            raise
        # Lightning kills rank 0, even in mid-save, if a rank that it started exits with an error.
        return 1 if not isinstance(error, Stopped) else 0 if launch.rank else 128 + error.signal_number
    if result is None:
        return 0
    launch.say(_without_notes(result, launch.shown_notes).summary())
    if assignment := result.small_assignment():
        launch.say(assignment)
    if launch.folder:
        launch.say(f"the assignment is in {launch.folder.solution}\nsaved in {launch.folder.path}")
    return 0


def run(arguments: Sequence[str], stop: StopRequest) -> int:
    """Runs the command and returns its exit status, for a caller that catches the stop signals."""
    os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
    return exit_status(lambda: _train(arguments, stop))


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        arguments = sys.argv[1:]
        own_process()
    if {"-h", "--help"} & set(arguments):
        say(_help())
        return 0
    if "--version" in arguments:
        say(VERSION_LINE)
        return 0
    if _MULTIRUN & set(arguments):
        from .studies.cli import multirun

        others = [argument for argument in arguments if argument not in _MULTIRUN]
        return exit_status(lambda: multirun(_with_file_spelt_out(others)))
    if is_under_torchrun():  # its agent dies of SIGUSR1, and tells nobody
        stop_with_parent()
    with catching_stop_signals() as stop:
        return run(arguments, stop)
