"""The table of protocols."""

from ..baselines.engine import MonteCarloEngine
from ..baselines.population_engine import PopulationEngine
from ..engine.base import Engine
from ..exact.engine import ExactEngine
from ..neural.engine import NeuralEngine
from ..search.engine import SearchEngine

ENGINES: dict[str, Engine] = {
    "vca": NeuralEngine(thermal=True),
    "vqa": NeuralEngine(quantum=True),
    "rvqa": NeuralEngine(thermal=True, quantum=True),
    "cqo": NeuralEngine(),
    "sa": MonteCarloEngine(),
    "sqa": MonteCarloEngine(quantum=True),
    "search": SearchEngine(),
    "exact": ExactEngine(),
    "pa": PopulationEngine(),
}
