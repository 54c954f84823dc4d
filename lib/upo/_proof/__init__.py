"""Adds the proof that a list of cycles is complete. The argument is in docs/proof.md."""
