"""Where the parameters of the replicates come from: the only thing in which the modes differ."""
