"""Following cycles through a parameter. `follow.py` has the course of a run."""
