# The triangular antiferromagnet, which keeps an entropy of 0.3231 per spin at T = 0. A finite lattice has more,
# in proportion to 1 / n. Sweep it with grid.problem.size=6,9,12, as its sides must be multiples of 3.
problem: {kind: ea, lattice: triangular, size: 12, periodic: true, couplings: antiferro}
anneal: {final_temperature: 0.25, measure_at: [0.6, 1, 2], time_limit: 12}
