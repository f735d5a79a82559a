"""Any PyMC model as array functions. All use of PyMC's and PyTensor's internals is here."""
