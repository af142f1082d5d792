"""The argument types of the kernels that take longest to compile, in the groups in which runs use them.

With these, a kernel can be compiled before its first call. A test compares them with real calls.
"""

from typing import Any

from numba import types
from numba.types import boolean, float32, float64, int8, int16, int32, int64, uint32, uint64

from .factors import ordering, sums
from .frontier import descent, passes, structure, subtree
from .moves import landscape, walk
from .primitives.jit import Kernel
from .primitives.noise import Draw
from .primitives.sparse import Rows
from .search import exhaustion, graphs, populations, recombination, reduction, sweeps
from .training.adam import AdamState
from .training.descent import Descent, StepLog


def _array(dtype: Any, dimensions: int = 1) -> Any:
    return types.Array(dtype, dimensions, "C")


def _record(named_tuple: type, *fields: Any) -> Any:
    return types.BaseTuple.from_types(fields, named_tuple)


_INTEGERS = _array(int64)
_REALS = _array(float64)
_SPINS = _array(int8)
_WORDS = _array(uint32)
_NOISE = _array(int16)
_STREAM = _array(uint64)
_ROWS = _record(Rows, _INTEGERS, _array(int32), _REALS)

_TRAIL = _record(reduction.Trail, _array(int32), _array(int32), _array(int32, 2), _array(float64, 2))
_POPULATION = _record(populations.Population, _array(int8, 2), _REALS, _INTEGERS)

_LANDSCAPE = _record(
    landscape.Landscape,
    _record(landscape.Objective, _ROWS, _REALS, _REALS, _array(float64, 2)),
    _record(landscape.Limits, _ROWS, _ROWS, *[_REALS] * 6, _ROWS),
    _record(landscape.Groups, *[_INTEGERS] * 5, _array(int64, 2), _array(boolean)),
    _record(landscape.Tour, int64, int64, _array(float64, 2), boolean),
    _REALS,
    _REALS,
)
_WALKER = _record(landscape.Walker, *[_REALS] * 5, *[_INTEGERS] * 3, *[_REALS] * 3)
_STRETCH = _record(walk.Stretch, int64, *[float64] * 5)

_WEIGHTS = _array(float32, 2)
_DRAW = _record(Draw, *[int64] * 4)
_NETWORK = _record(
    passes.Network,
    _record(passes.Graph, _INTEGERS, _INTEGERS, _array(int32), int64, int64),
    _record(passes.Link, float64, boolean),
    _WEIGHTS,
    _WEIGHTS,
    int64,
)
_TAPE = _record(
    passes.Tape,
    *[_array(uint64, 2), _array(float32, 3), _array(boolean, 2), _array(float64, 2), _array(float64, 2)],
    *[_array(float32, 3), _array(float32, 4), _array(float32, 3)],
)
_REGION_SUMS = _record(
    passes.RegionSums, _INTEGERS, float64, _array(float64, 3), _array(float64, 3), _INTEGERS
)
_UPSTREAM = _record(passes.Upstream, _array(float32, 3), _INTEGERS)
_STEP_LOG = _record(StepLog, *[_array(float64, 2)] * 2, *[_array(float32, 2)] * 2, _REALS, _array(int8, 2))
_ESTIMATOR_ARRAYS = _record(
    descent.EstimatorArrays,
    *[_array(float32, 2), _array(float32, 3), _array(float64, 3), _array(float64, 2)],
    *[_array(float32, 3), _array(float32, 3), _array(float64, 3)],
)
_DESCENT_ARGUMENTS = (
    int64,
    int64,
    _array(int64, 2),
    _NETWORK,
    _record(subtree.Regions, _INTEGERS, _INTEGERS),
    _record(AdamState, _WEIGHTS, _WEIGHTS, _WEIGHTS),
    _record(Descent, _DRAW, int64, float64, float64, int64, boolean, boolean, _REALS, boolean),
    _record(descent.FrontierBuffers, _TAPE, _STEP_LOG, _ESTIMATOR_ARRAYS, _array(uint64, 3)),
)

# Within a group the largest kernel comes first.
GROUPS: dict[str, dict[Kernel, tuple[Any, ...]]] = {
    "frontier": {
        descent.descend: _DESCENT_ARGUMENTS,
        passes.forward: (int64, int64, _NETWORK, _TAPE, _DRAW, boolean, _REGION_SUMS),
        passes.backward: (int64, int64, _NETWORK, _TAPE, _UPSTREAM, _WEIGHTS),
    },
    "wiring": {
        structure.find_parents: (_ROWS, boolean, int64, int64, int64, int64, boolean),
        structure.depths: (_INTEGERS, _array(int32)),
        structure.elimination_tree: (_INTEGERS, _INTEGERS),
        structure.number_regions: (_INTEGERS, _array(boolean)),
    },
    "reduction": {
        reduction.reduce: (_ROWS,),
        reduction.restore: (_TRAIL, _SPINS, _SPINS),
        graphs.from_bonds: (int64, _array(int32), _array(int32), _REALS),
        graphs.settle: (_ROWS, _SPINS),
    },
    "exhaustion": {exhaustion.exhaust: (_array(float64, 2), _REALS, _array(float64, 2), int64, int64)},
    "elimination": {
        ordering.min_fill: (_INTEGERS, _INTEGERS, _REALS, _REALS, int64, float64),
        sums.transfer: (_REALS, _INTEGERS, _INTEGERS, _REALS, int64, float64, boolean),
    },
    "recombination": {
        recombination.recombine: (_ROWS, _SPINS, _WORDS, float64, _NOISE, _STREAM),
        recombination.rank_runs: (_WORDS, _REALS, _SPINS, _WORDS),
        recombination.pattern_of: (_array(int8, 2), _INTEGERS, _WORDS),
        sweeps.round_graph: (_ROWS, float64),
        sweeps.run_energies: (_ROWS, _WORDS, _REALS),
        sweeps.randomise: (_WORDS, _STREAM),
    },
    "breeding": {populations.breed: (_ROWS, _POPULATION, int64, float64, float64, _NOISE, _STREAM)},
    "moves": {walk.walk: (_LANDSCAPE, _WALKER, _STRETCH, _REALS, _STREAM)},
}
