"""Turns what earlier releases stored into what this one stores, so that no other code knows the old forms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..problems.labels import label_from_json
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem
from ..problems.programs.program import INTEGER, SPIN, Products, Program, tolerance_of

Arrays = dict[str, np.ndarray]


def upgraded_instance(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Completes an instance of result.json."""
    status = "unknown" if stored.get("feasible") is False else "feasible"
    return {"status": status, "thermal_curve": [], "quantum_curve": [], "case_labels": [], **stored}


def upgraded_header(header: Mapping[str, Any]) -> dict[str, Any]:
    """Completes the description of a run in a checkpoint."""
    lacking: dict[str, Any] = {
        "energy": "pairwise",
        "fixed": [],
        "notes": [],
        "finest_step": None,
        "case_labels": [],
    }
    problems = [[lacking | each for each in group] for group in header["problems"]]
    return {"generated": [], "division": [], "part": None, **header, "problems": problems}


def upgraded_search(arrays: Arrays, problem: Problem) -> Arrays:
    """Completes the search's checkpoint, which once had spins, for a constrained model too."""
    upgraded = {"found_by": np.array("search"), "bound": np.array(-np.inf), **arrays}
    if "states" not in arrays:
        upgraded["states"] = problem.values(arrays["elite"]) if problem.constraints else arrays["elite"]
    return upgraded


def rebinned_overlaps(histogram: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Moves the overlap's sums [bins, ...] from bins of whole values to even `shares` [bins, values]."""
    bins, values = shares.shape
    old_bin = np.arange(values) * bins // values
    return shares @ (histogram[old_bin] / np.bincount(old_bin)[old_bin, None])


def upgraded_path_integral(arrays: Arrays, no_step_bias: np.ndarray) -> Arrays:
    """Completes a checkpoint of SQA in a field, which once did not measure the bias of its time step."""
    return {"step_bias": no_step_bias, **arrays}


def upgrade_module_state(state_dict: dict[str, Any], prefix: str) -> dict[str, dict[str, Any]]:
    """Upgrades a neural protocol's state dict in place.

    The module once held the states of its callbacks. They are returned, by each callback's `state_key`.
    """
    old = state_dict.get(f"{prefix}_extra_state", {})
    if "champion" not in old:
        return {}
    for name in [name for name in state_dict if name.startswith(f"{prefix}observables.")]:
        del state_dict[name]  # one step's averages
    state_dict[f"{prefix}_extra_state"] = {
        **{name: old[name] for name in ("steps_done", "annealed", "temperature", "field")},
        "applied_lr": old.get("applied_lr"),  # None, where the stored rate had the last step's factors in it
        "step_kind": None,
        "held": {},
        "notes": [],
        "last": None,
    }
    callbacks = {
        "Restarts": {"kept": old["champion"]},
        "FinalSampling": {"elite": old.get("finalists", []), "states": old.get("samples", [])},
        "AnsatzCheck": {"fault": old.get("ansatz_fault")},
        "ThermalMeasurement": {
            "weights": old.get("weights", {}),
            "averages": old.get("averages", {}),
            "tallies": old.get("tallies", []),
            "widening": old.get("widening", 1.0),
        },
        "GroundStateMeasurement": old.get("ground_state", {"by_field": {}, "tallies": []}),
    }
    if old.get("teacher"):
        callbacks["PopulationTraining"] = old["teacher"] | {"is_active": True}
    return callbacks


def has_program_as_bits(arrays: Mapping[str, np.ndarray]) -> bool:
    return "first_bit" in arrays


def program_from_bits(
    energy: Pairwise, details: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> Program:
    """Rebuilds a constrained model from its rows, and an objective that is only an energy of its bits."""
    first = arrays["first_bit"]
    weights = arrays["weights"].astype(float)
    lowest = arrays["lowest"].astype(float)
    quadratic, linear = energy.as_qubo()
    heads = first[:-1]
    count = len(lowest)
    units = sp.diags_array(1 / np.maximum(weights[heads], 1))
    squares = np.zeros(count)
    long = np.flatnonzero(np.diff(first) > 1)
    if len(long):
        squares[long] = quadratic[heads[long], heads[long] + 1] / (2 * weights[heads[long] + 1])
    terms = sp.coo_array(sp.triu(units @ quadratic[heads][:, heads] @ units) + sp.diags_array(squares))
    lower = arrays["lower"]
    upper = arrays["upper"]
    rows = len(details["constraints"])
    matrix = sp.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (rows, count))
    matrix.check_format()
    from_lowest = Program(
        variables=[*map(label_from_json, details["variables"])],
        vartypes=np.where(weights[heads] == 2, SPIN, INTEGER),
        least=np.zeros(count),
        most=np.add.reduceat(weights, heads),
        matrix=sp.vstack([matrix, sp.csr_array((units @ linear[heads] - squares)[None])], "csr"),
        products=Products(
            np.full(terms.nnz, rows), terms.row.astype(np.int64), terms.col.astype(np.int64), terms.data
        ),
        offset=float(energy(-np.ones(energy.n))),
        row_names=details["constraints"],
        lower=lower - matrix @ lowest,
        upper=upper - matrix @ lowest,
        tolerance=tolerance_of(np.array([lower, upper])),
        weight=np.full(rows, np.inf),
        power=np.ones(rows),
        switch=np.full(rows, -1),
        switch_value=np.ones(rows),
    )
    return from_lowest.substituted(np.ones(count), -lowest)
