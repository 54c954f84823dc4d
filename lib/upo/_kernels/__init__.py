"""Adds speed: vector machine code from formulas, numba loops around it, and their cache."""
