"""The search: seeds, the ways to turn them into cycles, and the rule for stopping."""
