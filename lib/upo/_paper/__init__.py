"""What lies behind `upo.notebook` and `upo reproduce`."""
