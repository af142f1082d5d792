# The honeycomb ferromagnet, whose transition is at T = 1.519. Sweep it with grid.problem.size=9,12,18.
problem: {kind: ea, lattice: honeycomb, size: 9, periodic: true, couplings: ferro}
anneal: {final_temperature: 1.48, measure_at: [1.505, 1.53, 1.555], time_limit: 24}
