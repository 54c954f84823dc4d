"""Adds following cycles through a parameter. `follow` has the course of a run."""
