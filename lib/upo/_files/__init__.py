"""Adds saving results and reading them back. These modules know tables, and no dynamics."""
