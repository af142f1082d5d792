"""A random transverse-field Ising chain of 40 spins: the network's ground state beside the exact one."""

import numpy as np

import lit_anneal

chain = lit_anneal.generate("chain", 40)
fields = np.random.default_rng(1).uniform(0, 1, chain.n).tolist()
for protocol in ("exact", "vqa"):
    result = lit_anneal.solve(chain, protocol=protocol, final_field=1, site_fields=fields, time_limit=5)
    state = result.instances[0].quantum_curve[-1]
    print(f"{protocol}: energy {state['energy']:.5f} +- {state['energy_error']:.5f}")
