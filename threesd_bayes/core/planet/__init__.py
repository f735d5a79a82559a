"""One planet against none: the fit of a signal beside the noise, and its evidence."""
