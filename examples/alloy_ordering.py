"""Follows a binary alloy through its ordering transition, at a fixed composition.

Unlike atoms attract, so at low temperature they form a chequerboard. With too few atoms of one species, that
order sets in later, and the spare sites leave an entropy that never freezes out.
"""

import matplotlib.pyplot as plt

import lit_anneal

SIDE = 10
TEMPERATURES = [4.0, 3.2, 2.7, 2.3, 2.0, 1.7, 1.3, 1.0]

alloy = lit_anneal.generate("ea", SIDE, couplings="antiferro", periodic=True)
figure, (order, entropy, picture) = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
for minority in (50, 40):
    result = lit_anneal.solve(
        alloy,
        composition=[alloy.n - minority, minority],
        final_temperature=TEMPERATURES[-1],
        measure_at=TEMPERATURES,
        keep_samples=1,
        time_limit=30,
    )
    answer = result.instances[0]
    print(f"{minority}% of B: ln Z = {answer.thermal_curve[-1].log_z:.3f} at T = {TEMPERATURES[-1]:g}")
    for axes, name, unit in ((order, "order_parameter", 1), (entropy, "entropy", alloy.n)):
        values, errors = (
            [point[key] / unit for point in answer.thermal_curve] for key in (name, f"{name}_error")
        )
        axes.errorbar(TEMPERATURES, values, errors, marker="o", label=f"{minority}% of B")
order.set(xlabel="temperature", ylabel="chequerboard order")
entropy.set(xlabel="temperature", ylabel="entropy per site")
order.legend()
assert answer.samples is not None
picture.imshow(answer.samples[0].reshape(SIDE, SIDE), cmap="Greys")
picture.set(title=f"40% of B (black) at T = {TEMPERATURES[-1]:g}", xticks=[], yticks=[])
figure.savefig("alloy_ordering.png", dpi=120)
