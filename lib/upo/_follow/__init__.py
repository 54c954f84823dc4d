"""Adds `follow`: branches of cycles through a parameter, and their bifurcations.

`walk`, `events` and `web` know a cycle only as a point of a `Family`. There are three: `maps`,
`flows`, whose cycles are curves, and a flow's `equilibria`.
"""
