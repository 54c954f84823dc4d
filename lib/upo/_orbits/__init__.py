"""What search and proof share: finishing orbits, telling them apart, and the results."""
