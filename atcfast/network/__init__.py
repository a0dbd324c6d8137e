"""A case as the kernels see it: admittances, topology and factorisations."""
