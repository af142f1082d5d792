"""Follows a binary alloy through its ordering transition, at a fixed composition.

Unlike atoms attract, so at low temperature they form a chequerboard. With a tenth of the sites too many for
one species, that order sets in later, and the spare atoms leave an entropy that never freezes out.
"""

import matplotlib.pyplot as plt
import numpy as np

import lit_anneal

SIDE = 10
TEMPERATURES = [4.0, 3.2, 2.7, 2.3, 2.0, 1.7, 1.3, 1.0]
CHEQUERBOARD = (-1) ** np.add.outer(range(SIDE), range(SIDE)).ravel()

site = np.arange(SIDE**2).reshape(SIDE, SIDE)
bonds = {(i, j): -1.0 for axis in (0, 1) for i, j in zip(site.flat, np.roll(site, 1, axis).flat)}
alloy = lit_anneal.from_couplings(bonds)
signs = CHEQUERBOARD[list(alloy.labels)]

figure, (order, entropy, picture) = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
for minority in (50, 40):
    result = lit_anneal.solve(
        alloy,
        composition=[SIDE**2 - minority, minority],
        final_temperature=TEMPERATURES[-1],
        measure_at=TEMPERATURES,
        observables={"order": lambda atoms: np.abs(atoms @ signs) / SIDE**2},
        keep_samples=1,
        time_limit=20,
    )
    print(result.summary())
    answer = result.instances[0]
    for axes, name, unit in ((order, "order", 1), (entropy, "entropy", SIDE**2)):
        values, errors = (
            [point[key] / unit for point in answer.thermal_curve] for key in (name, f"{name}_error")
        )
        axes.errorbar(TEMPERATURES, values, errors, marker="o", label=f"{minority}% of B")
order.set(xlabel="temperature", ylabel="chequerboard order")
entropy.set(xlabel="temperature", ylabel="entropy per site")
order.legend()
assert answer.samples is not None
picture.imshow(answer.samples[0][np.argsort(list(alloy.labels))].reshape(SIDE, SIDE), cmap="Greys")
picture.set(title=f"40% of B (black) at T = {TEMPERATURES[-1]:g}", xticks=[], yticks=[])
figure.savefig("alloy_ordering.png", dpi=120)
