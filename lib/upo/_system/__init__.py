"""Maps and flows as users give them, and the compiled models that the numerics work on."""
