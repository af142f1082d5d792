"""A quantum state: any model of its probability, a sign or a phase, and an average over symmetries."""

import functools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...problems.operators.operator import Flips
from ...problems.operators.signs import operators_of, sign_rule
from ...problems.problem import Problem
from ...util.errors import RunError, require
from .base import Ansatz, Samples, as_input
from .extras import HasPhase, has_phase
from .phases import PhaseNetwork
from .ratios import changes_from_scratch, probability_ratios
from .wrapper import Wrapper

_IMAGE_STREAM = 2**46
_ATTEMPT_STRIDE = 2**32 + 1  # between the seeds of one draw's attempts
_MOST_ATTEMPTS = 2000
_CHUNK_IMAGES = 2**13
_LEAST_AMPLITUDE = 1e-30
_PHASE_UNITS = (2, 32, 256)  # for each spin, at least and at most


def _summed(sizes: Tensor, phases: Tensor) -> Tensor:
    """Adds up complex numbers along the second axis."""
    return torch.complex((sizes * phases.cos()).sum(1), (sizes * phases.sin()).sum(1))


@functools.lru_cache(16)
def _flips_of_images(flips: Flips, permutations: bytes) -> tuple[Flips, Tensor]:
    """Returns all the sets that the flips become in the images, and the number [G, F] of each among them."""
    n = flips.n
    inverses = np.frombuffer(permutations, np.int64).reshape(-1, n).argsort(1)
    moved = np.sort(np.pad(inverses, ((0, 0), (0, 1)), constant_values=n)[:, flips.sites], 2)
    sites, numbers = np.unique(moved.reshape(-1, moved.shape[2]), axis=0, return_inverse=True)
    return Flips(n, sites), torch.from_numpy(numbers.reshape(len(inverses), -1))


class Wavefunction(Wrapper):
    """Has the amplitude sqrt(p) exp(i phase), where p is that of the `inner` model.

    The phase is the inner model's `phase`, if it has that method. Otherwise it is Marshall's sign, and where
    that is not exact a network learns the rest.

    It can be averaged over permutations g of the spins. With a known sign, p(s) is then the mean of the inner
    model's p(g s). With a learnt phase, the images' amplitudes are added up instead, since their interference
    is what learns the nodes. Either is sampled exactly, but the norm of that sum is only estimated.

    Args:
        inner: Any ansatz, for one instance.
        problem: A quantum Hamiltonian, or a problem with a driver.
        has_field: Whether Gamma will rise above 0. None is yes only for a problem with a driver.
        phase_units: Of the phase's network. None chooses them, and 0 keeps the sign as it is.
        seed: Of that network's first weights.
        field: The first Gamma to be measured. If the driver is the stronger there, the sign suits it.
    """

    sign_sites: Tensor  # [n] 1 where Marshall's sign has the spin

    def __init__(
        self,
        inner: Ansatz,
        problem: Problem,
        has_field: bool | None = None,
        phase_units: int | None = None,
        seed: int = 0,
        field: float = 0.0,
    ) -> None:
        super().__init__(inner)
        require(
            inner.state_space.are_spins and inner.n == problem.n, f"the model must be of {problem.n} spins"
        )
        self.has_field = problem.operator is None or (
            problem.driver is not None if has_field is None else has_field
        )
        self._own_strength = 0.0 if problem.operator is None else problem.operator.strength
        self._driver_strength = 1.0 if problem.driver is None else problem.driver.strength
        operators = operators_of(problem, self.has_field)
        rule = sign_rule(operators[::-1] if field * self._driver_strength > self._own_strength else operators)
        self.has_users_phase = has_phase(self.innermost)
        self.register_buffer("sign_sites", torch.tensor(rule.sites & (not self.has_users_phase)).float())
        if phase_units is None:
            phase_units = 0 if rule.is_exact else int(np.clip(_PHASE_UNITS[0] * self.n, *_PHASE_UNITS[1:]))
        self.phase_units = phase_units
        self.phases = PhaseNetwork(self.n, phase_units) if phase_units and not self.has_users_phase else None
        if self.phases:
            self.phases.reset(seed)
        self.is_complex = self.has_users_phase or self.phases is not None
        self.has_cold_limit = inner.has_cold_limit and not self._own_strength
        self.log_norm = 0.0
        self.average_over(None)

    def average_over(self, permutations: np.ndarray | None, angles: Sequence[float] | Tensor = ()) -> None:
        """Averages over the images s[g] for the `permutations` [G, n], or over none.

        `angles` [G] say by how much each one turns the state's phase.
        """
        self.permutations = np.arange(self.n)[None] if permutations is None else permutations
        self.angles = torch.as_tensor(angles).float() if len(angles) else torch.zeros(len(self.permutations))

    @property
    def is_projected(self) -> bool:
        """Whether the images' amplitudes are added up."""
        return self.is_complex and self.images > 1

    @property
    def images(self) -> int:
        """How many permutations it is averaged over."""
        return len(self.permutations)

    def get_extra_state(self) -> list[Tensor]:
        """Returns the permutations and their angles."""
        return [torch.from_numpy(self.permutations), self.angles, torch.tensor(self.log_norm).double()]

    def set_extra_state(self, state: list[Tensor]) -> None:
        """Takes those from a stored `state`."""
        permutations = state[0].cpu().numpy().astype(np.int64)
        is_sound = permutations.shape[1:] == (self.n,) and (np.sort(permutations) == np.arange(self.n)).all()
        require(is_sound, "the stored symmetries do not fit their problem")
        self.average_over(permutations, state[1].cpu())
        self.log_norm = float(state[2])

    def reset_parameters(self, seed: int) -> None:
        self.inner.reset_parameters(seed)
        if self.phases:
            self.phases.reset(seed, is_wide=self.images > 1)

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        """Passes on the `temperature` and `final`, with a `field` as strong as all the flips together."""
        strength = math.hypot(field * self._driver_strength, self._own_strength)
        super().set_fluctuations(temperature, strength, final and not strength)

    @property
    def values_per_sample(self) -> int:
        return self.images * self._inner.values_per_sample

    def _images_of(self, spins: Tensor) -> Tensor:
        """Returns [I, G B, n] for the spins [I, B, n]. A site's values lie together, for the kernels."""
        by_site = spins.mT[:, torch.from_numpy(self.permutations.T)]
        return by_site.flatten(2).mT

    def _by_image(self, values: Tensor) -> Tensor:
        return values.unflatten(1, (self.images, -1))

    @torch.no_grad()
    def _random_images(self, draw: Draw) -> tuple[Tensor, Tensor]:
        """Draws from the mean of the images' probabilities, with a spare uniform number for each."""
        spins = self._inner.sample(draw).spins
        uniforms = self.uniforms(draw._replace(step=draw.step + _IMAGE_STREAM))
        chosen = (uniforms[..., 0] * self.images).long().clamp(max=self.images - 1)
        inverses = torch.from_numpy(self.permutations.argsort(1)).to(spins.device)
        return spins.gather(2, inverses[chosen]), uniforms[..., 1]

    @torch.no_grad()
    def _coherence(self, spins: Tensor) -> Tensor:
        """Returns the summed amplitudes' square over the most that it can be, which is at most 1."""
        return self._sum_of_images(spins)[1].abs() ** 2 / self.images

    def _by_rejection(self, draw: Draw) -> Tensor:
        kept = []
        for attempt in range(_MOST_ATTEMPTS):
            wider = Draw(2 * draw.size, draw.seed + attempt * _ATTEMPT_STRIDE, draw.step, 2 * draw.first)
            spins, uniforms = self._random_images(wider)
            kept.append(spins[uniforms < self._coherence(spins)])
            if sum(map(len, kept)) >= draw.size:
                return torch.cat(kept)[None, : draw.size]
        raise RunError("the images of the state cancel each other; lower train.lr, or set model.symmetries=1")

    def sample(self, draw: Draw) -> Samples:
        if self.images == 1:
            return self._inner.sample(draw)
        spins = self._by_rejection(draw) if self.is_complex else self._random_images(draw)[0]
        return Samples(spins, self.log_prob(spins))

    def log_prob(self, spins: Tensor) -> Tensor:
        if self.images == 1:
            return self._inner.log_prob(spins)
        if not self.is_complex:
            return self._by_image(self._inner.log_prob(self._images_of(spins))).logsumexp(1) - math.log(
                self.images
            )
        log_size, total = self._sum_of_images(spins)
        return log_size + 2 * (total.abs() / self.images + _LEAST_AMPLITUDE).log() - self.log_norm

    @torch.no_grad()
    def normalise(self, most_images: int) -> None:
        """Works out the norm of a sum of images, by enumeration or samples, scoring `most_images`."""
        if not self.is_projected:
            return
        count = max(most_images // self.images, 64)
        chunk = max(_CHUNK_IMAGES // self.images, 1)
        if self.state_space.has_at_most(count):
            states = as_input(self, self.state_space.all()).split(chunk, 1)
            self.log_norm += float(torch.cat([self.log_prob(part) for part in states], 1).logsumexp(1))
            return
        draws = (Draw(chunk, 0, _IMAGE_STREAM, first) for first in range(0, count, chunk))
        self.log_norm = float(
            torch.cat([self._coherence(self._random_images(d)[0]) for d in draws]).mean().log()
        )

    def _sign_phase(self, spins: Tensor) -> Tensor:
        return math.pi * ((spins < 0).to(self.sign_sites) @ self.sign_sites % 2)

    def _learnt_phase(self, spins: Tensor) -> Tensor:
        if self.phases:
            return self.phases(spins)
        phase = cast(HasPhase, self.innermost).phase(spins)
        is_sound = torch.is_tensor(phase) and phase.shape == spins.shape[:2] and not phase.is_complex()
        require(
            is_sound, f"{type(self.innermost).__name__}.phase must return a real tensor [I, B], in radians"
        )
        return phase

    def _single_phase(self, spins: Tensor) -> Tensor:
        return self._sign_phase(spins) + self._learnt_phase(spins)

    def _image_amplitudes(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns ln of the sum of the images' p [I, B], and their amplitudes' sizes and phases [I, G, B].

        The sizes are relative to that sum, so their squares add up to 1.
        """
        log_probs = self._by_image(self._inner.log_prob(images))
        log_size = log_probs.logsumexp(1)
        sizes = ((log_probs - log_size[:, None]) / 2).exp().nan_to_num().to(self.sign_sites)
        if not self.is_complex:
            return log_size, sizes, sizes.new_zeros(())
        return (
            log_size,
            sizes,
            self._by_image(self._single_phase(images)).to(sizes) - self.angles.to(sizes)[:, None],
        )

    def _sum_of_images(self, spins: Tensor) -> tuple[Tensor, Tensor]:
        log_size, sizes, phases = self._image_amplitudes(self._images_of(spins))
        return log_size, _summed(sizes, phases)

    def phase(self, spins: Tensor) -> Tensor:
        """Returns the phase [I, B] of the amplitudes of `spins` [I, B, n], in radians."""
        if not self.is_complex:
            return self._sign_phase(spins)
        return self._single_phase(spins) if self.images == 1 else self._sum_of_images(spins)[1].angle()

    def _phase_changes(self, spins: Tensor, flips: Flips) -> Tensor:
        if self.phases and self.uses_phase_kernel:
            changes = self.phases.changes(spins, flips, self.threads)
        else:
            changes = changes_from_scratch(
                self._learnt_phase, spins, flips, self.problem_mask is not None, 0.0
            )
        return changes + math.pi * self._signs_changed(flips)

    @property
    def uses_phase_kernel(self) -> bool:
        """Whether the phase's network is on the CPU in float32, and the backend allows its kernel."""
        is_float32 = self.sign_sites.is_cpu and self.sign_sites.dtype == torch.float32
        return is_float32 and self.backend in ("auto", "numba")

    def _signs_changed(self, flips: Flips) -> Tensor:
        """Returns 1 for each of the flips [F] that changes Marshall's sign, and else 0."""
        return torch.nn.functional.pad(self.sign_sites, (0, 1))[torch.from_numpy(flips.sites)].sum(1) % 2

    @torch.no_grad()
    def amplitude_ratios(self, spins: Tensor, flips: Flips) -> Tensor:
        """Returns psi(`spins` with each of the `flips`) / psi(`spins`), as [I, B, F]."""
        if self.images > 1:
            return self._averaged_ratios(spins, flips)
        sizes = probability_ratios(self._inner, spins, flips).sqrt()
        if not self.is_complex:
            return sizes * (1 - 2 * self._signs_changed(flips))
        return _summed(sizes[:, None], self._phase_changes(spins, flips).to(sizes)[:, None])

    def _averaged_ratios(self, spins: Tensor, flips: Flips) -> Tensor:
        images = self._images_of(spins)
        moved, numbers = _flips_of_images(flips, self.permutations.tobytes())
        every_image = torch.arange(self.images)[:, None]

        def of_own_flips(values: Tensor) -> Tensor:
            """Turns [I, G B, moved] into [I, G, F, B]."""
            return self._by_image(values).mT[:, every_image, numbers]

        _, sizes, phases = self._image_amplitudes(images)
        squares = of_own_flips(probability_ratios(self._inner, images, moved)).mul_(sizes[:, :, None] ** 2)
        if not self.is_complex:
            return squares.sum(1).sqrt().mT * (1 - 2 * self._signs_changed(flips))
        new_phases = of_own_flips(self._phase_changes(images, moved)).to(squares).add_(phases[:, :, None])
        return _summed(squares.sqrt_(), new_phases).mT / _summed(sizes, phases)[..., None]

    @torch.no_grad()
    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        return 2 * self.amplitude_ratios(spins, Flips.singles(self.n)).abs().log()
