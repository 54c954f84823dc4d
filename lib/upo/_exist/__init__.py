"""Proofs that listed cycles exist, for flows above all. Nothing here shows that a list is whole."""
