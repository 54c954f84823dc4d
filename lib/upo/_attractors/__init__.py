"""Adds what long trajectories tell: where the attractors are, and their Lyapunov exponents."""
