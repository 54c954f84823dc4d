"""Adds what is done with a list of cycles: words, symmetry, resonances and manifolds.

Nothing here is used by a search or a proof.
"""
