"""Adds what long work needs: threads or a cluster, limits and checkpoints."""
