# The 3D Gaussian spin glass, whose transition is near T = 0.95. Sweep it with grid.problem.size=4,6,8.
problem: {kind: ea, dim: 3, size: 6, periodic: true, couplings: gaussian, instances: 600}
protocol: pa
anneal: {final_temperature: 0.75, measure_at: [0.9, 1.05, 1.2, 1.4]}
population: {count: 8, members: 224, sweeps: 1500}
