"""A PyMC model as a null hypothesis, which can be fitted, simulated and added to."""
