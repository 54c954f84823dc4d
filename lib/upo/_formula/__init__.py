"""A system's formula: recorded once from a plain function, then replayed in any arithmetic."""
