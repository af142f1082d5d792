"""The magnetisation and heat capacity of an 8 x 8 ferromagnet through its transition, from one run."""

import lit_anneal

magnet = lit_anneal.generate("ea", 8, couplings="ferro", periodic=True)
result = lit_anneal.solve(
    magnet, final_temperature=1.8, measure_at=[2.1, 2.4, 2.7, 3.0], time_limit=5, out="runs/transition"
)
for point in result.instances[0].thermal_curve:
    print(
        f"T = {point['temperature']}: |m| = {point['abs_magnetisation']:.3f}, "
        f"heat capacity per spin = {point['heat_capacity'] / magnet.n:.3f}"
    )
lit_anneal.plot("runs/transition", "transition.png")
