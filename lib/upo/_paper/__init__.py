"""Adds the batch of notebooks: what lies behind `upo.notebook` and `upo reproduce`."""
