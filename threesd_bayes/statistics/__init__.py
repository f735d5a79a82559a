"""Algorithm 1: from series to their test statistics."""
