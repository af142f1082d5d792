"""Runs the presets in configs/lattices as sweeps, sets them beside known physics, and draws their figures."""

import argparse
import csv
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lit_anneal
from lit_anneal.studies.cli import sweep_main


class Study(NamedTuple):
    sizes: str
    figure: str  # the quantities that it shows
    known: str
    has_residual_entropy: bool = False


STUDIES = {
    "triangular_ferro": Study("8,12,18", "abs_magnetisation,binder,state", "T = 3.641"),
    "honeycomb_ferro": Study("9,12,18", "abs_magnetisation,binder,state", "T = 1.519"),
    "kagome_antiferro": Study("4,6,8", "entropy,structure_factor,state", "an entropy of 0.5018", True),
    "triangular_antiferro": Study("6,9,12", "entropy,structure_factor,state", "an entropy of 0.3231", True),
    "glass3d": Study("4,6,8", "overlap_xi_over_l,overlap_binder,overlap_distribution", "about T = 0.95"),
}


def residual_entropy(sweep: Path) -> str:
    """Returns the entropy per spin at the last temperature for each size, and its line in 1 / n at 0."""
    with (sweep / "disorder.csv").open(newline="") as file:
        coldest = {int(row["n"]): row for row in csv.DictReader(file)}
    n = np.array(list(coldest))
    values, errors = (
        np.array([float(row[key]) for row in coldest.values()]) / n for key in ("entropy", "entropy_error")
    )
    (_, limit), covariance = np.polyfit(1 / n, values, 1, w=1 / errors, cov="unscaled")
    sizes = ", ".join(f"{value:.5f} for {count}" for count, value in zip(n, values))
    return f"the entropy per spin is {sizes}; extrapolated, {limit:.5f} +- {np.sqrt(covariance[1, 1]):.5f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names of the studies to run")
    parser.add_argument("--out", type=Path, default=Path("runs/lattices"), help="for the sweeps and figures")
    chosen = parser.parse_args()
    for name, study in STUDIES.items():
        if chosen.only not in name:
            continue
        sweep = chosen.out / name
        began = time.monotonic()
        sweep_main(
            [
                f"out={sweep}",
                f"config=lattices/{name}",
                f"grid.problem.size={study.sizes}",
                "wandb.mode=disabled",
            ]
        )
        if study.has_residual_entropy:
            print(residual_entropy(sweep))
        print(f"{name} took {time.monotonic() - began:.0f} s; the known value is {study.known}\n", flush=True)
        lit_anneal.plot(sweep, chosen.out / f"{name}.png", y=study.figure)


if __name__ == "__main__":
    main()
