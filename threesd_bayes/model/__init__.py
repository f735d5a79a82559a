"""The null model: its parts, the ready-made ones, and the reading of any PyMC model as arrays."""
