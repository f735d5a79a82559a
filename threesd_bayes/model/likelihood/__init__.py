"""The distribution of the velocities: building one, and reading its mean and covariance."""
