"""A run's folder: its files' names, its lock, and finding the checkpoint to go on from."""

import contextlib
import itertools
import json
import re
import shutil
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import filelock
import numpy as np
import yaml

from ..config.loading import config_from_stored
from ..config.schema import Config
from ..config.yaml_text import parse_yaml
from ..problems.labels import distinct_texts
from ..util.errors import InputError
from ..util.files import write_atomically, write_text
from ..util.text import csv_text
from .checkpoints import pack_arrays, previous_of, read_arrays
from .history import History
from .instance import InstanceResult
from .result import FORMAT_VERSION, Result
from .state import NewerFormatError, RunState

_MOST_OPTIMA_CELLS = 10**6
_CHECKPOINT_NAME = re.compile(r"checkpoint(?:-(\d+))?(\.previous)?\.(?:ckpt|npz)")


class _QuotingDumper(yaml.SafeDumper):
    """Quotes every text value, so that none reads back as null or a number."""

    def represent_mapping(self, *arguments: object, **options: object) -> yaml.MappingNode:
        node = super().represent_mapping(*arguments, **options)  # type: ignore[arg-type]
        for _, value in node.value:
            if value.tag.endswith(":str"):
                value.style = '"'
        return node


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.config = self.path / "config.yaml"
        self.result = self.path / "result.json"
        self.metrics = self.path / "metrics.csv"
        self.solution = self.path / "solution.csv"
        self.energies = self.path / "final_energies.npy"
        self.optima = self.path / "optima.csv"
        self.plan = self.path / "plan.npz"  # the run before its first step, kept until it finishes

    @classmethod
    def fresh(cls, name: str) -> "RunFolder":
        """Creates a folder under runs/ that no other run has."""
        stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)[:60]
        for attempt in itertools.count(1):
            folder = cls(Path("runs", stem if attempt == 1 else f"{stem}-{attempt}"))
            try:
                folder.path.mkdir(parents=True)
                break
            except OSError as error:
                if not folder.path.exists():
                    raise InputError(
                        f"cannot create {folder.path}: {error.strerror}; set out=FOLDER"
                    ) from None
        return folder

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Locks the folder. The system drops the lock when its process dies, however it dies."""
        lock = filelock.FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"{self.path} is in use by another process") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def require_unused(self) -> None:
        for path in (
            self.config,
            self.result,
            self.metrics,
            self.solution,
            self.energies,
            *self.checkpoints(),
            *(part.path for part in self.parts()),
        ):
            if path.exists():
                raise InputError(
                    f"out={self.path} already holds {path.name}; continue that run with resume={self.path}, "
                    "or choose another folder"
                )

    def discard_unstarted(self) -> None:
        """Frees the folder of a run that was refused before its first step."""
        if not any(folder.checkpoints() for folder in (self, *self.parts())):
            for part in self.parts():
                shutil.rmtree(part.path, ignore_errors=True)
            for path in (self.config, self.plan, self.metrics, self.path / "wandb_id"):
                path.unlink(missing_ok=True)

    def part(self, number: int) -> "RunFolder":
        """Returns the folder where one rank keeps the anneals that are its own."""
        return RunFolder(self.path / f"part-{number + 1}")

    def parts(self) -> list["RunFolder"]:
        names = (re.fullmatch(r"part-([1-9]\d*)", path.name) for path in self.path.glob("part-*/"))
        return [self.part(number - 1) for number in sorted(int(name[1]) for name in names if name)]

    def checkpoint(self, group: int, suffix: str) -> Path:
        return self.path / (f"checkpoint-{group + 1}{suffix}" if group else f"checkpoint{suffix}")

    def model(self, group: int) -> Path:
        """Returns where a run of many groups keeps a group's trained model, as it keeps few checkpoints."""
        return self.path / "models" / f"model-{group + 1}.ckpt"

    def checkpoints(self) -> list[Path]:
        """Lists the checkpoints, newest first."""
        matches = (_CHECKPOINT_NAME.fullmatch(path.name) for path in self.path.glob("checkpoint*"))
        ordered = sorted((m for m in matches if m), key=lambda m: (-int(m[1] or 1), bool(m[2])))
        return [self.path / match[0] for match in ordered]

    def keep_one_before(self, checkpoint: Path) -> None:
        """Deletes the older checkpoints.

        Each holds the results of all the earlier groups, so to keep all would take quadratic space.
        """
        paths = self.checkpoints()
        for path in paths[paths.index(checkpoint) + 2 :]:
            path.unlink(missing_ok=True)

    def latest_state(self, warn: Callable[[str], None]) -> tuple[RunState, Path] | None:
        """Reads the newest checkpoint that is whole, or returns None if there never was one."""
        failures = []
        for path in self.checkpoints():
            try:
                state = RunState.from_arrays(read_arrays(path), path)
            except NewerFormatError:
                raise
            except InputError as error:
                failures.append(str(error))
                continue
            for failure in failures:
                warn(f"{failure}; going on from {path.name}")
            return state, path
        if failures:
            raise InputError(f"{failures[0]}, and there is no earlier one that is whole")
        return None

    def set_aside_damaged(self, whole: Path) -> None:
        """Renames a damaged checkpoint.

        Otherwise the next save would rotate a damaged file over the whole one.
        """
        for path in itertools.takewhile(lambda path: path != whole, self.checkpoints()):
            if previous_of(path) == whole:
                path.replace(path.with_name(path.name + ".damaged"))

    def write_plan(self, state: RunState) -> None:
        write_atomically(self.plan, partial(pack_arrays, state.to_arrays()))

    def read_plan(self) -> RunState:
        return RunState.from_arrays(read_arrays(self.plan), self.plan)

    def write_config(self, config: Config) -> None:
        write_text(self.config, yaml.dump(asdict(config), Dumper=_QuotingDumper, sort_keys=False))

    def read_config(self) -> Config:
        try:
            stored = parse_yaml(self.config.read_text("utf-8"), str(self.config))
        except (OSError, UnicodeError):
            raise InputError(f"{self.path} is not a run's folder: it has no readable config.yaml") from None
        if not isinstance(stored, dict):
            raise InputError(f"{self.config} is damaged")
        return config_from_stored(stored, is_typed=False)

    def write_solution(self, answers: Iterable[tuple[str, Sequence[Hashable], Iterable[float]]]) -> None:
        """Writes solution.csv. Each answer is an instance's name, its labels and their values."""
        rows = [
            (name, label, value)
            for name, labels, values in answers
            for label, value in zip(distinct_texts(labels), values)
        ]
        is_ascii = all(f"{name}{label}".isascii() for name, label, _ in rows)
        # Without a byte-order mark, spreadsheets read other characters in a legacy code page.
        write_text(
            self.solution,
            csv_text([("instance", "label", "value"), *rows]),
            "utf-8" if is_ascii else "utf-8-sig",
        )

    def _write_optima(self, first: InstanceResult) -> None:
        """Writes optima.csv, if there are more than a state and its mirror image."""
        if first.optima is not None and len(first.optima) > 2:
            rows = first.optima[: max(1, _MOST_OPTIMA_CELLS // first.n)].tolist()
            write_text(self.optima, csv_text([distinct_texts(first.labels), *rows]), "utf-8-sig")

    def write_result(self, result: Result, energies: list[np.ndarray]) -> None:
        """Writes a finished run's files. result.json comes last: it is the sign that the run has finished."""
        self.write_solution((each.name, each.labels, each.assignment.values()) for each in result.instances)
        width = max(map(len, energies))  # a time limit may leave some instances with fewer samples
        table = np.array([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in energies])
        write_atomically(self.energies, lambda file: np.save(file, table))
        self._write_optima(result.instances[0])
        write_text(self.result, json.dumps(result.to_json()) + "\n")
        self.plan.unlink(missing_ok=True)

    def read_energies(self) -> list[np.ndarray]:
        return [row[~np.isnan(row)] for row in np.load(self.energies, allow_pickle=False)]

    def read_history(self) -> History:
        """Returns what a finished run has stored of its course. A file that has been removed is left out."""
        history = History(folder=self.path.resolve())
        with contextlib.suppress(OSError):
            history.csv_text = self.metrics.read_text("utf-8", "replace")
        with contextlib.suppress(OSError, ValueError, EOFError):
            history.final_energies = self.read_energies()[0]
        return history

    def read_result(self) -> Result:
        try:
            stored = json.loads(self.result.read_text("utf-8"))
            if stored["format_version"] == FORMAT_VERSION:
                return Result.from_json(stored)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.result} is missing or damaged ({error})") from None
        raise NewerFormatError(
            f"{self.result} has format version {stored['format_version']}; upgrade lit_anneal"
        )
