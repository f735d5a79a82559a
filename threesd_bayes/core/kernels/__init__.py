"""Compiled building blocks: vector lanes, celerite recursions, their gradients, and sinusoids."""
