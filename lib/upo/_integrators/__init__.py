"""Adds the integration of differential equations, for many orbits at once, up to a crossing.

`integrator` has what is asked of one, and `choice` which one a field gets.
"""
