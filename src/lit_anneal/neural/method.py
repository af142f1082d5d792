"""Variational neural annealing (Hibat-Allah and others, 2021): the local cost, the loss and the protocols.

A network draws exact samples s from its distribution p, and lowers the mean of their local cost

    C(s) = H(s) + T ln p(s) - Gamma sum_i psi(s with spin i flipped) / psi(s),    psi = sqrt(p),

while a schedule lowers the temperature T and the transverse field Gamma. Any other term that flips spins adds
its ratio of amplitudes likewise. With ln p + 2i phase for ln p if psi has a phase, the mean's gradient is
    Re < (C(s) - <C>)* d ln p(s) >.

What is written here is what runs. The faster steps and the quieter estimators are compared with this code
before a run trains, and they give way to it if it has been edited or overridden.

Shapes are [I, B, n] for I instances, B samples and n variables.
"""

import torch
from torch import Tensor

from ..kernels.primitives.noise import Draw
from ..kernels.training.descent import SPREAD_FLOOR
from .data import Batch
from .estimators import estimator_named
from .module import AnnealingModule
from .state import Estimate, Measured, Scalar, StepControls, require_costs


class VariationalAnnealer(AnnealingModule):
    """Minimises the mean local cost.

    The protocols differ only in which of T and Gamma they let rise above 0.
    """

    def local_cost(
        self, spins: Tensor, energy: Tensor, log_prob: Tensor, temperature: Scalar, field: Scalar
    ) -> Tensor:
        """Returns each sample's cost [I, B]: the paper's local free energy, or in a field its local energy.

        No gradient flows through it. `energy` is H of the `spins`, and `log_prob` is their ln p.
        """
        cost = energy + temperature * log_prob
        for weight, operator in self.operators(field):  # the driver, and a quantum Hamiltonian's own flips
            cost = cost + weight * operator.local_energy(self.model, spins)
        return cost

    def surrogate_loss(self, cost: Tensor, log_prob: Tensor, scale: Scalar) -> Tensor:
        """Returns a number whose gradient is that of the mean `cost`, in a unit that does not depend on H's.

        Subtracting the mean leaves the gradient as it is, and removes most of its noise. The `cost` is that
        of all ranks' samples, and the differentiable `log_prob` is that of this rank's.
        """
        advantage = cost - cost.mean(-1, keepdim=True)
        if self.model.standardises_advantage:
            advantage = advantage / (cost.std(-1, correction=0, keepdim=True) + SPREAD_FLOOR * scale)
        else:
            advantage = advantage / scale
        return self.ranks.mean((self.ranks.own_part(advantage).conj() * log_prob).real, self.samples)

    def measured(
        self, batch: Batch, spins: Tensor, log_prob: Tensor, temperature: Scalar, field: Scalar
    ) -> Measured:
        """Works out the energy and the cost of this rank's samples, and joins them with the other ranks'."""
        with torch.no_grad():
            energy = batch.energy(spins)
            log_prob = log_prob.double()
            cost = self.local_cost(spins, energy, log_prob, temperature, field)
            require_costs(self, cost, energy.shape)
            return Measured(energy, log_prob, cost).joined(self.ranks, self.samples)

    def estimate(self, batch: Batch, controls: StepControls | None = None) -> Estimate:
        """Draws one step's samples, and returns the loss, the spins and their `Measured` values.

        The estimator "score" hands the costs and ln p to `surrogate_loss` as they are.
        """
        step, temperature, field = controls or (self.steps_done, self.temperature, self.field)
        samples = self.model.sample(self.ranks.share(Draw(self.samples, self.seed, step)))
        spins, log_prob = samples
        measured = self.measured(batch, spins, log_prob, temperature, field)
        loss = estimator_named(self.estimator).loss(self, batch, samples, measured, temperature, field)
        return Estimate(loss, spins, measured)

    def training_step(self, batch: Batch, batch_index: int) -> None:
        """Takes a few steps of the optimiser on the loss of `estimate`, all at one temperature and field.

        While the run measures or draws its final samples, a callback uses the batch instead.
        """
        self.begin_batch(batch)
        if not any(stage.run_batch(self, batch) for stage in self.stages):
            self.stepper.descend(self, batch, self.controls.steps)
        self.end_batch(batch_index)


class VCA(VariationalAnnealer):
    """Variational classical annealing minimises the free energy `F = <H> - T S`."""

    thermal = True


class VQA(VariationalAnnealer):
    """Variational quantum annealing minimises the energy `E = <H - Gamma sum_i X_i>`."""

    quantum = True


class RVQA(VariationalAnnealer):
    """Regularised VQA adds the classical entropy, and minimises `<H - Gamma sum_i X_i> - T S`."""

    thermal = True
    quantum = True


class CQO(VariationalAnnealer):
    """Classical-quantum optimisation minimises `<H>`, with no annealing."""
