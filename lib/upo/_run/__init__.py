"""Running long work: threads or a cluster, progress, time limits and checkpoints."""
