"""Adds the pictures. `upo.plot` gathers their public names."""
