"""The fit of a null model to a batch of series: least squares, starts and Newton steps."""
