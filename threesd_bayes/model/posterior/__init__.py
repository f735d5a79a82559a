"""The posterior density of a null model: joint, marginal and point by point."""
