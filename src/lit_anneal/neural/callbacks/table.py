"""The table of the callbacks that every module has."""

from ..state import AnnealCallback
from .ansatz_check import AnsatzCheck
from .best_state import BestState
from .final_sampling import FinalSampling
from .ground_state import GroundStateMeasurement
from .restarts import Restarts
from .thermal import ThermalMeasurement

# Their hooks run in this order. The best restart's model must be back before the final samples are prepared.
STAGES: tuple[type[AnnealCallback], ...] = (
    BestState,
    Restarts,
    ThermalMeasurement,
    GroundStateMeasurement,
    FinalSampling,
    AnsatzCheck,
)
