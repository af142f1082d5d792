# The honeycomb ferromagnet, whose transition is at T = 1.519. Sweep it with grid.problem.size=6,9,12.
problem: {kind: ea, lattice: honeycomb, size: 9, periodic: true, couplings: ferro}
anneal: {final_temperature: 1.46, measure_at: [1.5, 1.54, 1.58], time_limit: 12}
