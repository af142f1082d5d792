"""How a program is scaled for SCIP, whose tolerances are absolute, and when its proofs are not trusted."""

from dataclasses import dataclass, replace

import numpy as np

from ...problems.programs.program import REAL, Program
from ...util.text import excerpt


@dataclass(frozen=True)
class Magnitudes:
    """Holds the magnitudes that SCIP works well with."""

    least: float = 1e-4  # of the coefficients in a row that is left as it is,
    largest: tuple[float, float] = (1e-2, 1e9)  # and the range of its largest
    largest_scaled: float = 1e6  # so that a stray tiny coefficient cannot make the others huge
    widest_range: float = 1e10  # of a row's coefficients, beyond which SCIP takes the least for zero
    finest_share: float = 1e-9  # of a number; SCIP takes two that differ by less for equal
    least_value: float = 1e-6  # that SCIP can tell from zero, with a margin
    huge: float = 1e15  # a value beyond which SCIP's arithmetic gives up


MAGNITUDES = Magnitudes()


def unit_for(least: float, largest: float) -> float:
    """Returns the power of two by which a row with these extreme coefficients is divided."""
    low, high = MAGNITUDES.largest
    if largest == 0 or (least >= MAGNITUDES.least and low <= largest <= high):
        return 1.0
    middle = max(np.sqrt(least) * np.sqrt(largest), largest / MAGNITUDES.largest_scaled)
    return float(2.0 ** np.round(np.log2(middle)))


def _farthest_value(program: Program, least: np.ndarray, largest: np.ndarray) -> float:
    """Estimates how large a value the sides and bounds can force on a variable."""
    with np.errstate(divide="ignore", invalid="ignore"):
        by_sides = np.where(largest > 0, np.maximum(program.lower, -program.upper) / largest, 0)
        ranges = np.where(largest > 0, largest / least, 1)
    forced = max(by_sides.max(initial=0), np.maximum(program.least, -program.most).max())
    is_bounded = np.isfinite(program.most - program.least).all()
    return float(forced * (1 if is_bounded else ranges.max(initial=1)))


def _finest_value(program: Program, largest: np.ndarray) -> float:
    """Returns the least distance from zero at which a side or a bound stops a continuous variable."""
    is_real = program.vartypes == REAL
    has_real = np.bincount(program.term_rows, is_real[program.matrix.indices], program.rows + 1)[:-1] > 0
    by_sides = np.array([program.lower, program.upper])[:, has_real] / largest[has_real]
    values = np.abs(np.append(by_sides, (program.most - program.least)[is_real]))
    return float(values[values > 0].min(initial=np.inf))


def beyond_tolerances(program: Program) -> str | None:
    """Says what in the program's numbers could make SCIP's proofs false, if anything could."""
    terms = program.coefficients
    least, largest = program.extremes(terms)
    names = [*map(excerpt, program.row_names), "the objective"]
    for row in np.flatnonzero(largest >= MAGNITUDES.widest_range * least):
        return f"{names[row]} has coefficients from {least[row]:.3g} to {largest[row]:.3g}"
    for row in np.flatnonzero(program.is_integral & (largest * MAGNITUDES.finest_share >= 1)):
        values = terms.value[terms.row == row]
        divisor = np.gcd.reduce(np.array([int(value) for value in values], object))
        if largest[row] * MAGNITUDES.finest_share >= abs(divisor):
            return f"{names[row]} has whole coefficients of ten digits or more"
    farthest = _farthest_value(program, least[:-1], largest[:-1])
    if farthest >= MAGNITUDES.huge:
        return f"its variables may have to reach {farthest:.3g}"
    finest = _finest_value(program, largest[:-1])
    if finest < MAGNITUDES.least_value:
        return f"its continuous variables may be as small as {finest:.3g}"
    return None


def is_linear(program: Program) -> bool:
    return not (
        len(program.products.row) or program.sets or program.is_soft.any() or (program.switch >= 0).any()
    )


def directions(program: Program) -> Program:
    """Returns the program of the directions in which a linear one's states can go on for ever."""
    return replace(
        program,
        vartypes=np.full(len(program.variables), REAL),
        least=np.where(np.isfinite(program.least), 0.0, -1.0),
        most=np.where(np.isfinite(program.most), 0.0, 1.0),
        lower=np.where(np.isfinite(program.lower), 0.0, -np.inf),
        upper=np.where(np.isfinite(program.upper), 0.0, np.inf),
        offset=0.0,
    )


def is_ray(cone: Program, direction: np.ndarray) -> bool:
    """Checks one of the `directions` with no absolute tolerance, and that the objective falls along it."""
    slopes = cone.matrix @ direction
    noise = MAGNITUDES.finest_share * (abs(cone.matrix) @ np.abs(direction))
    excess = np.maximum(slopes[:-1] - cone.upper, cone.lower - slopes[:-1])
    return bool((excess <= noise[:-1]).all() and slopes[-1] < -noise[-1])
