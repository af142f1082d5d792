"""Measures a model as the ground state in a transverse field."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...measure.local_energies import LocalEnergies
from ...measure.observables import Averages
from ...measure.quantum_checks import deviation_cap
from ...measure.quantum_observables import Region
from ...problems.operators.operator import Flips, Operator
from ...util.errors import require
from ..data import Batch
from ..drawing import chunk_size, chunks_of
from ..models.base import compact
from ..operators import LocalOperator, amplitude_ratios
from ..state import AnnealerState
from ..swaps import local_purity
from .measuring import Measuring, as_tensors

# The observables come from so many samples, and this share of the rest, which keeps their cost small.
_ALL_OBSERVED = 2**15
_OBSERVED_SHARE = 0.1
_PARTNER_STREAM = 2**44


def _restored(stored: list[Tensor]) -> list[LocalEnergies]:
    return [LocalEnergies(sums.cpu().numpy().copy()) for sums in stored]


def _local_energies(module: AnnealerState, batch: Batch, spins: Tensor) -> Tensor:
    """Returns the local energy, the local value of X per spin, and the energy's imaginary part squared."""
    model = module.model
    energy = batch.energy(spins)
    if not module.has_operators:
        transverse, magnetisation = module.transverse_field.measure(model, spins)
        return torch.stack([energy + module.field * transverse, magnetisation, torch.zeros_like(energy)])
    for weight, operator in module.operators(module.field):
        energy = energy + weight * operator.local_energy(model, spins)
    magnetisation = torch.zeros_like(energy.real)
    if not model.problem_mask:
        magnetisation += amplitude_ratios(model, spins, Flips.singles(model.n)).real.mean(2)
    return torch.stack([energy.real, magnetisation, (energy - energy.real).abs() ** 2])


class GroundStateMeasurement(Measuring):
    """Accumulates the local energies for each field and instance.

    Attributes:
        energies: By field, for each instance.
        local_values: Those of the user's operators and regions, by field and name, for each instance.
        capped_squares: The terms of the `capped_variance`, by field, for each instance that has one.
        models: The state dict at each field, if there are several.
    """

    is_quantum = True

    def reset(self) -> None:
        super().reset()
        self.energies: dict[float, list[LocalEnergies]] = {}
        self.local_values: dict[float, dict[str, list[LocalEnergies]]] = {}
        self.capped_squares: dict[float, list[LocalEnergies]] = {}
        self.models: dict[float, dict[str, Any]] = {}
        self._caps: dict[float, list[float]] = {}

    def has_measured(self, stop: float) -> bool:
        return stop in self.energies

    @torch.no_grad()
    def measure(self, module: AnnealerState, batch: Batch, draw: Draw) -> None:
        model = self.model
        field = module.field
        if field not in self.energies:
            self.announce(module, batch)
            self.energies[field] = [LocalEnergies() for _ in range(model.instances)]
            self.averages[field] = [Averages(observer) for observer in self.observers]
            self.tallies = self.new_tallies()
            self.local_values[field] = {
                name: [LocalEnergies() for _ in self.observers] for name in self._observables
            }
            if len(module.controls.goal.stops) > 1:
                self.models[field] = copy.deepcopy(model.state_dict())
        require(
            self.local_values[field].keys() == self._observables.keys(),
            "a resumed run needs the observables that it began with",
        )
        for chunk in chunks_of(draw, chunk_size(model, batch), module.ranks):
            spins, _ = model.sample(module.ranks.share(chunk))
            joined = module.ranks.join(_local_energies(module, batch, spins), chunk.size).cpu().numpy()
            for sums, *values in zip(self.energies[field], *joined):
                sums.add(*values)
            self._add_capped_squares(field, joined)
            self._measure_operators(module, chunk, spins)
            if self.tallies[0].effective <= _ALL_OBSERVED + _OBSERVED_SHARE * self.energies[field][0].count:
                self._observe(field, compact(model, spins).cpu().numpy())

    @cached_property
    def _observables(self) -> dict[str, LocalOperator | Region]:
        """The user's operators and regions. Instances that anneal together have the same."""
        given = self.observers[0].quantum if self.observers else {}
        return {
            name: LocalOperator(each) if isinstance(each, Operator) else each for name, each in given.items()
        }

    def _caps_at(self, field: float) -> list[float]:
        """Returns each instance's `deviation_cap`, or none unless they all have one."""
        if field not in self._caps:
            found = [deviation_cap(observer.basic.problem, field) for observer in self.observers]
            self._caps[field] = [cap for cap in found if cap] if all(found) else []
        return self._caps[field]

    def _add_capped_squares(self, field: float, local: np.ndarray) -> None:
        if not (caps := self._caps_at(field)):
            return
        by_instance = self.capped_squares.setdefault(field, [LocalEnergies() for _ in caps])
        for sums, energies, cap, (real, _, imaginary) in zip(
            by_instance, self.energies[field], caps, local.swapaxes(0, 1)
        ):
            deviations = np.sqrt((real - energies.mean_and_error[0]) ** 2 + imaginary)
            sums.add(deviations * deviations.clip(max=cap), np.zeros(len(real)))

    def _measure_operators(self, module: AnnealerState, chunk: Draw, spins: Tensor) -> None:
        for name, observable in self._observables.items():
            if isinstance(observable, LocalOperator):
                values = observable.to(spins.device).local_energy(self.model, spins).real
            else:
                partners = module.ranks.share(chunk._replace(step=chunk.step + _PARTNER_STREAM))
                values = local_purity(self.model, spins, self.model.sample(partners).spins, observable)
            joined = module.ranks.join(values, chunk.size).cpu().numpy()
            for sums, row in zip(self.local_values[module.field][name], joined):
                sums.add(row, np.zeros(len(row)))

    def _observe(self, field: float, states: np.ndarray) -> None:
        log_weights = np.zeros(states.shape[1])
        for tally, spins in zip(self.tallies, states):
            tally.add(log_weights, spins)
        for averages, spins in zip(self.averages[field], states):
            averages.add_samples(log_weights, spins.__getitem__, len(log_weights))

    def state_dict(self) -> dict[str, Any]:
        by_field = {
            field: [as_tensors(energies), as_tensors(self.averages[field])]
            for field, energies in self.energies.items()
        }
        local_values = {
            field: {name: as_tensors(sums) for name, sums in by_name.items()}
            for field, by_name in self.local_values.items()
        }
        return {
            "by_field": by_field,
            "tallies": as_tensors(self.tallies),
            "local_values": local_values,
            "capped_squares": {field: as_tensors(sums) for field, sums in self.capped_squares.items()},
            "models": self.models,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.reset()
        for field, (energies, averages) in state_dict["by_field"].items():
            self.energies[field] = _restored(energies)
            self.averages[field] = self.restored_averages(averages)
            self.local_values[field] = {
                name: _restored(by_instance)
                for name, by_instance in state_dict.get("local_values", {}).get(field, {}).items()
            }
        self.capped_squares = {
            field: _restored(sums) for field, sums in state_dict.get("capped_squares", {}).items()
        }
        self.models = dict(state_dict.get("models", {}))
        self.tallies = self.restored_tallies(state_dict["tallies"])
