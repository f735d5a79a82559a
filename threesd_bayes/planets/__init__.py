"""An orbit, a system of them, its fit, its evidence and its aliases."""
