"""Adds what is known of a closed orbit (multipliers, jumps, order), and the result types."""
