"""The table of protocols."""

from collections.abc import Callable

from ..baselines.engine import SAEngine, SQAEngine
from ..baselines.population_engine import PopulationEngine
from ..config.schema import Config
from ..engine.base import Engine
from ..exact.engine import ExactEngine
from ..neural.engine import NeuralEngine
from ..search.engine import SearchEngine
from ..util.errors import require

ENGINES: dict[str, Engine] = {
    "vca": NeuralEngine("method:VCA", thermal=True),
    "vqa": NeuralEngine("method:VQA", quantum=True),
    "rvqa": NeuralEngine("method:RVQA", thermal=True, quantum=True),
    "cqo": NeuralEngine("method:CQO"),
    "sa": SAEngine(),
    "sqa": SQAEngine(),
    "search": SearchEngine(),
    "exact": ExactEngine(),
    "pa": PopulationEngine(),
}


def engine_of(config: Config) -> Engine:
    is_known = config.engine_name in ENGINES  # a later release may have stored it
    require(is_known, f"protocol={config.engine_name!r} is not one of: {', '.join(ENGINES)}")
    return ENGINES[config.engine_name]


def protocols_that(test: Callable[[Engine], object]) -> list[str]:
    """Returns the names of the engines that pass the test, for a message that offers a way out."""
    return [name for name, engine in ENGINES.items() if test(engine)]
