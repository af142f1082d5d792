"""Every key, with its type, range and help. None means "chosen from the problem" or "not used".

The protocols, formats, estimators and ansätze are listed by the layers that own them; `runs.settings` brings
them in. Nothing changes a Config: planning makes a new one.
"""

from dataclasses import dataclass, field
from typing import Any

from .goal import Goal

GRAPH_KINDS = ("er", "ba", "rb")
QUANTUM_KINDS = ("heisenberg", "rydberg")
LATTICE_KINDS = ("chain", "ea", *QUANTUM_KINDS)
BA_EDGES = 4
MOST_UNITS = 64
FIELD_SIGN = "a transverse field's sign changes no energy, so give its absolute value"


def key(default: Any, help: str, **rules: Any) -> Any:
    """Declares a key.

    The rules are `choices`, the inclusive bounds `low` and `high`, and the exclusive bound `above`.
    `if_negative` is advice for a user who gives a value below zero.
    """
    metadata = {"help": help, **rules}
    if isinstance(default, list | dict):
        return field(default_factory=type(default), metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class ProblemConfig:
    kind: str = key(
        "ea",
        "the family to generate, or FILE.py:function",
        choices=("chain", "ea", "sk", "wishart", "pspin", "ksat", *GRAPH_KINDS, *QUANTUM_KINDS),
    )
    size: int = key(10, "spins or nodes, or for a lattice the unit cells along a side", low=1)
    seed: int = key(1, "the first instance's seed", low=0, high=2**31)
    instances: int = key(1, "how many consecutive seeds anneal together", low=1, high=10**5)
    couplings: str | None = key(
        None,
        "unset: gaussian for sk and pspin, antiferro for heisenberg, else uniform",
        choices=("uniform", "pm1", "gaussian", "ferro", "antiferro"),
    )
    lattice: str = key(
        "square",
        "that of ea, heisenberg and rydberg",
        choices=("square", "triangular", "honeycomb", "kagome"),
    )
    dim: int = key(2, "dimensions of the square lattice", low=1, high=10)
    sides: list[int] | None = key(None, "the unit cells along each axis, in place of size and dim")
    j2: float = key(0.0, "on a lattice: the second neighbours' couplings, as a multiple of those drawn")
    decay: float | None = key(
        None, "on a lattice: couple all pairs, divided by the distance to this power", low=0, high=100
    )
    periodic: bool = key(False, "periodic edges for a lattice")
    anisotropy: float = key(1.0, "heisenberg: the weight of ZZ, over that of XX and of YY")
    blockade: float = key(1.2, "rydberg: the blockade radius, over the spacing", low=0, high=20)
    detuning: float = key(1.0, "rydberg: the detuning, over the Rabi frequency")
    driver: str | None = key(
        None, "what Gamma multiplies; unset: the transverse field", choices=("exchange", "catalyst", "xx")
    )
    alpha: float = key(0.5, "Wishart's ratio of constraints to spins", above=0, high=100)
    hide_planted: bool = key(True, "hide Wishart's all-up solution with a random gauge")
    order: int = key(3, "the variables in each term of pspin and ksat", low=1, high=64)
    density: float | None = key(
        None, "terms per variable; unset: all for pspin, the SAT threshold for ksat, 4 for ba", above=0
    )
    states: int | None = key(
        None, "a graph's cut into so many parts, or a Potts model on chain, ea or sk", low=2, high=2**15 - 1
    )
    field: float = key(0.0, "a longitudinal field on every generated spin")
    random_field: float = key(0.0, "the standard deviation of an added Gaussian field", low=0)
    composition: list[int] | None = key(None, "exactly so many variables take each value, lowest value first")
    path: str | None = key(None, "a file to read instead of generating")
    format: str | None = key(None, "the file's format, if its content does not settle it")
    sense: str | None = key(None, "overrides the format's own sense", choices=("min", "max"))
    best_known: float | None = key(None, "a reference objective, for residuals only")
    vartype: str | None = key(
        None, "the variables of an ising, coo or chook file", choices=("spin", "binary")
    )
    duplicates: str | None = key(None, "what to do with a pair listed twice", choices=("sum", "once"))
    decimal: str | None = key(None, "the file's decimal mark", choices=("point", "comma"))
    header: bool | None = key(None, "whether the file's first row is a header")
    encoding: str | None = key(None, "the file's code page; unset: Unicode, or else Windows-1252")
    columns: list[str] | None = key(None, "a list's two ends and its weight, if any, by name or from 1")
    task: str | None = key(
        None,
        "what to find in a graph; unset: its cut",
        choices=("cut", "independent_set", "clique", "dominating_set"),
    )
    max_size: int | None = key(None, "each er, ba or rb graph gets from problem.size to so many nodes", low=1)
    probability: float = key(0.15, "of each edge of an er graph", low=1e-12, high=1)
    cliques: list[int] | None = key(None, "[fewest, most] cliques of an rb graph; unset: from the size")
    clique_size: list[int] | None = key(None, "[fewest, most] nodes in each of them; unset: from the size")
    args: dict[str, Any] = key({}, "keyword arguments for problem.kind=FILE.py:function")


@dataclass(frozen=True)
class ModelConfig:
    kind: str = key("auto", "the ansatz, or FILE.py:Class; auto is frontier, tables or dense, by the energy")
    args: dict[str, Any] = key({}, "keyword arguments for a plug-in ansatz")
    init_from: str | None = key(None, "a run's folder or checkpoint, whose weights this run starts from")
    hidden: int = key(40, "hidden units of an RNN or the dense model", low=1, high=10**4)
    layers: int | None = key(None, "layers of the dilated RNN; unset: ceil(log2 N)", low=1, high=32)
    share_weights: bool = key(False, "one RNN cell for all sites")
    parents: int | None = key(
        None, "the earlier variables that a site of the frontier or tables reads", low=0, high=10**4
    )
    units: int | None = key(
        None, "hidden units for each site of the frontier or tables", low=0, high=MOST_UNITS
    )
    entries: int | None = key(
        None, "of all the tables that elimination gives model.kind=tables", low=0, high=2**30
    )
    symmetric: bool | None = key(
        None, "make mirror images equally likely; unset: with anneal.final_field, if H has no fields"
    )
    symmetries: int | None = key(
        None, "the most permutations of the spins that a quantum state is averaged over", low=1, high=1200
    )
    phase_units: int | None = key(
        None, "of the network for a quantum state's phase; unset: 0 if the sign is known", low=0, high=10**4
    )
    energy_unit: float | None = key(
        None, "of the frontier's weights; unset: the problem's scale, or less in a stiff model", above=0
    )
    backend: str = key(
        "auto", "auto: numba for float32 on CPU", choices=("auto", "numba", "torch", "cuda-graph")
    )

    @property
    def is_averaged(self) -> bool:
        """Whether a quantum state is to be averaged over symmetries."""
        return (self.symmetries or 1) > 1


@dataclass(frozen=True)
class AnnealConfig:
    temperature: float | None = key(None, "T0, in the problem's energy units", low=0)
    field: float | None = key(None, "Gamma0, in the problem's energy units", low=0, if_negative=FIELD_SIGN)
    n_warmup: int | None = key(None, "steps at T0 and Gamma0", low=0)
    n_annealing: int | None = key(None, "levels of temperature and field", low=1)
    n_train: int | None = key(None, "gradient steps or sweeps per level", low=1)
    schedule: str = key("linear", "how the levels fall", choices=("linear", "geometric", "piecewise"))
    final_ratio: float = key(0.01, "geometric: the last level over the first", above=0, high=1)
    knots: list[list[float]] = key([], "piecewise: [[t, factor], ...] from t = 0 to t = 1")
    scales: list[float] | None = key(None, "the falling energy scales that the levels pass through in turn")
    soften: bool | None = key(None, "cap needlessly large terms; unset: unless T0 or Gamma0 is given")
    final_temperature: float | None = key(None, "stop at this T, and measure ln Z and more there", above=0)
    final_field: float | None = key(
        None, "stop at this Gamma, and measure the quantum ground state", low=0, if_negative=FIELD_SIGN
    )
    ground_state: bool = key(False, "measure at Gamma = 0 too; the run sets it for a quantum Hamiltonian")
    site_fields: list[float] | None = key(None, "for each variable, what multiplies Gamma there; unset: 1")
    measure_at: list[float] = key([], "higher temperatures, or fields, at which to measure on the way down")
    restarts: int | None = key(
        None, "neural: anneals in a row from fresh weights; the best is kept", low=1, high=10**6
    )
    time_limit: float | None = key(
        None, "seconds, set-up included; replaces n_warmup and n_annealing", above=0
    )
    target: float | None = key(None, "stop once the objective is as good as this")
    share_limit: bool = key(True, "instances that anneal in turn share time_limit; if false, each has it all")

    @property
    def goal(self) -> Goal:
        return Goal.of(self.final_temperature, self.final_field, self.measure_at, self.ground_state)


@dataclass(frozen=True)
class TrainConfig:
    samples: int | None = key(None, "samples per step, over all ranks", low=2, high=10**7)
    lr: float | None = key(None, "the learning rate", above=0, high=1e30)
    optimizer: str = key(
        "adam", "any class in torch.optim, sr for stochastic reconfiguration, or FILE.py:Class"
    )
    optimizer_args: dict[str, Any] = key({}, "its keyword arguments, such as weight_decay")
    scheduler: str | None = key(
        None, "for the learning rate: cosine, any class in torch.optim.lr_scheduler, or FILE.py:Class"
    )
    scheduler_args: dict[str, Any] = key({}, "its keyword arguments")
    estimator: str | None = key(None, "the paper's gradient, or one of the frontier's")
    steps_per_batch: int | None = key(None, "most gradient steps in one Lightning batch", low=1)

    @property
    def is_standard_adam(self) -> bool:
        return self.optimizer.lower() == "adam" and not self.optimizer_args

    @property
    def is_reconfiguration(self) -> bool:
        return self.optimizer.lower() == "sr"


@dataclass(frozen=True)
class EvalConfig:
    samples: int | None = key(
        None, "final samples; unset: 1024, or fewer if a time limit is tight", low=1, high=4 * 10**9
    )


@dataclass(frozen=True)
class BaselineConfig:
    runs: int | None = key(None, "independent SA or SQA runs", low=1, high=10**7)
    slices: int | None = key(None, "SQA's Trotter slices P; unset: 20, or 256 to measure", low=1, high=10**5)
    slice_temperature: float | None = key(None, "SQA's PT, in the problem's energy units", above=0)
    final: float | None = key(None, "SA's last temperature and SQA's last field", above=0)


@dataclass(frozen=True)
class PopulationConfig:
    teach: bool | None = key(None, "vca at a temperature: learn from populations; unset: where that helps")
    count: int | None = key(None, "independent populations; unset: 16", low=4, high=10**5)
    members: int | None = key(None, "the runs in each, rounded up to a multiple of 16", low=1, high=10**8)
    sweeps: int | None = key(None, "of each run while it cools, unless a time limit decides", low=1)


@dataclass(frozen=True)
class SearchConfig:
    exact: bool | None = key(
        None, "run SCIP beside the search of a constrained model; unset: if it is installed"
    )


@dataclass(frozen=True)
class EliminationConfig:
    memory: float = key(4.0, "the gigabytes that protocol=exact may use", above=0, high=1e6)


@dataclass(frozen=True)
class CheckpointConfig:
    every_seconds: float = key(60.0, "seconds between checkpoints", low=0)


@dataclass(frozen=True)
class LogConfig:
    rows: int | None = key(None, "most rows of metrics; unset: 200, fewer in a brief run", low=1, high=10**8)
    progress: bool = key(True, "show the progress bar")


@dataclass(frozen=True)
class WandbConfig:
    mode: str | None = key(
        None, "unset: W&B's own setting, if logged in", choices=("online", "offline", "disabled")
    )
    project: str | None = key(None, "the W&B project; unset: W&B's own setting, or else lit_anneal")
    entity: str | None = key(None, "the W&B user or team")
    group: str | None = key(None, "the W&B group; a sweep sets it")
    name: str | None = key(None, "the run's name; unset: W&B's own setting, or else its folder's")
    tags: list[str] = key([], "the run's tags")


@dataclass(frozen=True)
class Config:
    protocol: str = key("vca", "the annealer, or FILE.py:Class for a subclass of a neural one")
    base_protocol: str | None = key(None, "the protocol that such a class extends; the run sets it")
    seed: int = key(0, "the solver's seed", low=0, high=2**63 - 1)
    polish: bool = key(True, "improve an annealer's best states by a brief classical step")
    threads: int | None = key(None, "CPU threads per process; unset: the available cores", low=1, high=1024)
    rank_timeout: float = key(
        60.0, "seconds of a rank's silence that end a job; ten times that without a step", above=0, high=1e6
    )
    out: str | None = key(None, "the run's folder; unset: a new one under runs/")
    resume: str | None = key(None, "a run's folder to continue; auto starts, continues or reports `out`")
    callbacks: list[Any] = key([], "plug-ins: FILE.py:Class, or {file: , class: , args: {}}")
    trainer: dict[str, Any] = key({}, "trainer.NAME goes to Lightning's Trainer")
    problem: ProblemConfig = field(default_factory=ProblemConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    anneal: AnnealConfig = field(default_factory=AnnealConfig)
    train: TrainConfig = field(default_factory=TrainConfig)
    eval: EvalConfig = field(default_factory=EvalConfig)
    baseline: BaselineConfig = field(default_factory=BaselineConfig)
    population: PopulationConfig = field(default_factory=PopulationConfig)
    search: SearchConfig = field(default_factory=SearchConfig)
    elimination: EliminationConfig = field(default_factory=EliminationConfig)
    checkpoint: CheckpointConfig = field(default_factory=CheckpointConfig)
    log: LogConfig = field(default_factory=LogConfig)
    wandb: WandbConfig = field(default_factory=WandbConfig)

    @property
    def engine_name(self) -> str:
        """The built-in protocol whose engine does the run."""
        return self.base_protocol or self.protocol
