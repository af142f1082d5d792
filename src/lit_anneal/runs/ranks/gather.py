"""The finished parts of a run as one result."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from ...config.plugins import is_plugin
from ...config.schema import Config
from ...engine.outcome import KEPT_ENERGIES, BestFound, FinalSamples, Outcome, Proof
from ...problems.assignments import assess, states_of
from ...problems.problem import Problem
from ...record.folder import RunFolder
from ...record.instance import InstanceResult
from ...record.measurements import Thermal
from ...record.metrics_file import read_table, write_table
from ...record.reference import Ground
from ...record.result import Result
from ...record.state import RunState
from ...util.errors import InputError
from ...util.files import write_atomically
from ..engines import engine_of
from ..judging import judge

_MOST_ERRORS_APART = 6  # two ranks' estimates, whose own errors come from few populations

Answer = tuple[InstanceResult, np.ndarray]  # with its final samples' energies


def _shares(points: Sequence[Thermal]) -> tuple[np.ndarray, float]:
    """Returns each estimate's part of all the weight, and ln Z from them together."""
    logs = np.array([point.log_z + np.log(point.samples) for point in points])
    total = np.logaddexp.reduce(logs)
    return np.exp(logs - total), float(total - np.log(sum(point.samples for point in points)))


def _scatter(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Returns the error of a weighted mean that the spread of its `values` alone gives."""
    count = len(shares)
    return np.sqrt(shares**2 @ (values - shares @ values) ** 2 * count / max(count - 1, 1))


def _disagreements(points: Sequence[Thermal]) -> list[str]:
    doubts = []
    for key, name in Thermal.headline.items():
        known = [(point[key], point[f"{key}_error"]) for point in points if f"{key}_error" in point]
        (low, low_error), (high, high_error) = min(known, default=(0, 0)), max(known, default=(0, 0))
        if high - low > _MOST_ERRORS_APART * np.hypot(low_error, high_error):
            doubts.append(f"the ranks disagree: their {name} ranges from {low:.6g} to {high:.6g}")
    return doubts[:1]


def _pooled(points: Sequence[Thermal]) -> Thermal:
    """Pools independent estimates at one temperature. No error is less than their scatter shows."""
    shares, log_z = _shares(points)
    pooled = Thermal(points[0])
    for key in (key for key in points[0] if f"{key}_error" in pooled):
        present = [k for k, point in enumerate(points) if key in point]
        values, errors = (np.array([points[k][name] for k in present]) for name in (key, f"{key}_error"))
        parts = shares[present] / shares[present].sum()
        pooled[key] = (parts @ values).tolist()
        pooled[f"{key}_error"] = np.maximum(np.sqrt(parts**2 @ errors**2), _scatter(values, parts)).tolist()
    # Z is a plain mean over the samples, so its scatter counts the ranks with little weight in full.
    samples = np.array([point.samples for point in points], float)
    by_samples = samples / samples.sum()
    pooled["log_z_error"] = max(pooled.log_z_error, float(_scatter(shares / by_samples, by_samples)))
    doubts = list(dict.fromkeys(doubt for point in points for doubt in point.doubts)) + _disagreements(points)
    pooled.update({key: sum(point[key] for point in points) for key in ("samples", "effective_samples")})
    return Thermal(
        pooled,
        log_z=log_z,
        entropy=log_z + pooled.energy / pooled.temperature,
        reliable=not doubts,
        doubts=doubts,
    )


def _with_pooled_curves(joined: InstanceResult, copies: Sequence[InstanceResult]) -> InstanceResult:
    longest = max(len(each.thermal_curve) for each in copies)
    if not longest:
        return joined
    copies = [each for each in copies if len(each.thermal_curve) == longest]
    curve = [*map(_pooled, zip(*(each.thermal_curve for each in copies)))]
    shares = _shares([each.thermal_curve[-1] for each in copies])[0]
    marginals = [(shares @ chances).tolist() for chances in zip(*(each.marginals or () for each in copies))]
    magnetisations = copies[0].magnetisations and [up - down for down, up in marginals]
    return replace(
        joined,
        thermal=curve[-1],
        thermal_curve=curve,
        marginals=marginals or None,
        magnetisations=magnetisations,
    )


def _best_of(problem: Problem, ground: Ground | None, copies: Sequence[Answer], config: Config) -> Answer:
    """Returns the copies' best states recombined, with the final samples of all or of the best."""
    from ...search.polish import polish

    answers = [each for each, _ in copies]
    states = states_of(problem, [each.best_state for each in answers])
    violations = assess(problem, states)[1]
    shortfalls = problem.constraints.shortfall(violations) if problem.constraints else violations.sum(1)
    is_second_hand = [each.found_by == "another rank" for each in answers]
    order = np.lexsort(np.array([is_second_hand, [each.best_energy for each in answers], shortfalls]))
    ranked = [answers[k] for k in order]
    states = states[order]
    best = ranked[0]
    is_plain = not problem.constraints and ranked[0].feasible is None
    # Recombining could break a constraint, and a user's ansatz may stand for one.
    may_recombine = config.polish and is_plain and not is_plugin(config.model.kind or "auto")
    state = polish(problem, states) if may_recombine else states[0]
    proven = [each for each in ranked if each.status in ("optimal", "infeasible")]
    bounds = [problem.objective(each.bound) for each in ranked if each.bound is not None]
    pools = engine_of(config).pools_repeats
    sampled = copies if pools else [min(copies, key=lambda copy: copy[0].mean_energy)]
    energies = np.concatenate([energies for _, energies in sampled])
    entropy = sampled[0][0].entropy
    mean = np.average([each.mean_energy for each, _ in sampled], weights=[len(drawn) for _, drawn in sampled])
    found = BestFound(
        state[None],
        found_by=best.found_by if (state == states[0]).all() else "polish",
        obeys=best.feasible,
        proof=Proof(bool(proven), max(bounds, default=None), proven[0].conflict if proven else ()),
    )
    entropies = None if entropy is None else np.array([entropy])
    final = FinalSamples(np.array([mean]), energies[None, :KEPT_ENERGIES], states[None, :0], entropies)
    outcome = Outcome(0, 0.0, found, final, notes=best.notes, step_kind=best.step_kind)
    joined = _with_pooled_curves(judge(problem, outcome, 0, ground, best.settings, Config()), answers)
    is_same_level = joined.best_energy >= best.best_energy - problem.rounding
    return replace(
        joined,
        unpolished_energy=min(each.unpolished_energy for each in ranked),
        notes=best.notes,
        solution_count=best.solution_count if is_same_level else None,
    ), final.energies[0]


def _join_metrics(folder: RunFolder, parts: Sequence[RunFolder], are_copies: bool) -> None:
    """Writes the parts' metrics as one file.

    The cells are already safe to show in a spreadsheet, and are copied as they are.
    """
    rows = []
    names: dict[str, None] = {}  # a user's code may have logged other names in each part
    for number, part in enumerate(parts, 1):
        header, part_rows = read_table(part.metrics)
        names |= dict.fromkeys(header)
        for cells in part_rows:
            row = dict(zip(header, cells))
            if are_copies:
                row["instance"] += f" (part {number})"
            rows.append(row)
    rows.sort(key=lambda row: int(row["step"]))
    write_table(folder.metrics, list(names), ([row.get(name, "") for name in names] for row in rows))


def gather(whole: RunState, folder: RunFolder, ranks: int) -> Result:
    """Leaves the final energies in `whole`, and the metrics and optima in the run's own folder."""
    parts = [folder.part(number) for number in range(whole.division.parts)]
    config = whole.config
    results = [part.read_result() for part in parts]
    try:
        energies = [part.read_energies() for part in parts]
        _join_metrics(folder, parts, whole.division.copies)
    except (OSError, ValueError) as error:
        raise InputError(f"a part of {folder.path} is damaged ({error})") from None
    by_part = [list(zip(result.instances, final)) for result, final in zip(results, energies)]
    answers = [answer for of_part in by_part for answer in of_part]
    if whole.division.copies:
        known = [pair for group in zip(whole.groups, whole.grounds) for pair in zip(*group)]
        answers = [_best_of(*pair, copies, config) for pair, copies in zip(known, zip(*by_part))]
    whole.finished = [each for each, _ in answers]
    whole.energies = [final for _, final in answers]
    level = whole.finished[0].best_energy + whole.groups[0][0].rounding
    if parts[0].optima.exists() and results[0].instances[0].best_energy <= level:
        write_atomically(folder.optima, lambda file: file.write(parts[0].optima.read_bytes()))
    by_rank = [results[rank::ranks] for rank in range(ranks)]
    seconds = max(sum(result.anneal_seconds for result in of_rank) for of_rank in by_rank)
    steps = max(result.steps for result in results)
    return Result(config.protocol, asdict(config), steps, seconds, whole.finished)
