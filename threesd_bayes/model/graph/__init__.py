"""PyTensor graphs as NumPy functions of batches of draws."""
