"""What the notebooks share: their folders, their stored cycles, and the layout of their pages."""
