"""Adds `refine`: from a rough point or orbit to an exact cycle."""
