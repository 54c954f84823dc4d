"""Adds exact derivatives: a function is recorded once, and replayed in any arithmetic."""
