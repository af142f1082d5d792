"""The keywords of `solve`, for editors and type checkers. A test compares them with the schema."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

_Path = str | os.PathLike[str]
_Section = Mapping[str, Any]


class SolveOptions(TypedDict, total=False):
    """Has each section of the config, and each key that the last part of its name identifies."""

    config: _Path
    protocol: str | Callable[..., object]
    base_protocol: str | None
    seed: int
    polish: bool
    threads: int | None
    rank_timeout: float
    out: _Path | None
    resume: _Path | None
    callbacks: Any

    size: int
    instances: int
    couplings: str | None
    lattice: str
    dim: int
    sides: Iterable[int] | None
    j2: float
    decay: float | None
    periodic: bool
    anisotropy: float
    blockade: float
    detuning: float
    alpha: float
    hide_planted: bool
    order: int
    density: float | None
    states: int | None
    random_field: float
    composition: Iterable[int] | None
    path: _Path | None
    format: str | None
    sense: str | None
    best_known: float | None
    vartype: str | None
    duplicates: str | None
    decimal: str | None
    header: bool | None
    encoding: str | None
    columns: Iterable[str] | None
    task: str | None
    max_size: int | None
    probability: float
    cliques: Iterable[int] | None
    clique_size: Iterable[int] | None

    model: _Section
    args: Mapping[str, Any]
    init_from: _Path | None
    hidden: int
    layers: int | None
    share_weights: bool
    parents: int | None
    units: int | None
    entries: int | None
    symmetric: bool | None
    symmetries: int | None
    phase_units: int | None
    energy_unit: float | None
    backend: str

    anneal: _Section
    temperature: float | None
    n_warmup: int | None
    n_annealing: int | None
    n_train: int | None
    schedule: str
    final_ratio: float
    knots: Iterable[Iterable[float]]
    scales: Iterable[float] | None
    soften: bool | None
    final_temperature: float | None
    final_field: float | None
    ground_state: bool
    site_fields: Iterable[float] | None
    measure_at: Iterable[float]
    restarts: int | None
    time_limit: float | None
    target: float | None
    share_limit: bool

    train: _Section
    lr: float | None
    optimizer: str | Callable[..., object] | None
    optimizer_args: Mapping[str, Any]
    scheduler: str | Callable[..., object] | None
    scheduler_args: Mapping[str, Any]
    estimator: str | None
    steps_per_batch: int | None

    baseline: _Section
    runs: int | None
    slices: int | None
    slice_temperature: float | None
    final: float | None

    population: _Section
    teach: bool | None
    count: int | None
    members: int | None
    sweeps: int | None

    search: _Section
    exact: bool | None

    elimination: _Section
    memory: float

    checkpoint: _Section
    every_seconds: float

    log: _Section
    rows: int | None
    progress: bool

    wandb: _Section
    mode: str | None
    project: str | None
    entity: str | None
    group: str | None
    name: str | None
    tags: Iterable[str]

    eval: _Section
    trainer: _Section
