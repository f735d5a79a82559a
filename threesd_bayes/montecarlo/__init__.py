"""Algorithm 2, and the one loop that runs every simulation."""
