# The kagome antiferromagnet, which keeps an entropy of 0.5018 per spin at T = 0.
problem: {kind: ea, lattice: kagome, size: 8, periodic: true, couplings: antiferro}
anneal: {final_temperature: 0.25, measure_at: [0.6, 1, 2], time_limit: 12}
