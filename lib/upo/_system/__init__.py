"""Adds `Map` and `Flow`: what users write, checked and frozen into a model for each call."""
