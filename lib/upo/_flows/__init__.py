"""Adds differential equations, by turning them into maps: from one crossing to the next.

`poincare` has that map. `returns` (a section) and `stroboscope` (a forcing) are its two kinds.
"""
