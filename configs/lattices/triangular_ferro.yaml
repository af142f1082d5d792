# The triangular ferromagnet, whose transition is at T = 3.641. Sweep it with grid.problem.size=8,12,18.
problem: {kind: ea, lattice: triangular, size: 12, periodic: true, couplings: ferro}
anneal: {final_temperature: 3.5, measure_at: [3.6, 3.68, 3.8], time_limit: 12}
