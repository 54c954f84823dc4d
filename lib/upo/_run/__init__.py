"""Adds what long work needs: threads or a cluster, progress, limits and checkpoints."""
