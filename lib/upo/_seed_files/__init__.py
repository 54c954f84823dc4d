"""Adds reading seeds from the files that people have. `seeds` is the entry."""
