"""Adds to the paper's method better guesses, and checks on its stopping rule.

- `search` takes the periods in order, after a look at the `ground`.
- A period goes through rounds in one or two phases: `on_table` for a slow map, and `on_map`.
- `rounds` and `shares` plan a round, `strategies` guess, `jobs` close, and `tally` counts.
- `jury` gathers the counts, `verdict` says whether they are enough, and `report` puts it in words.
"""
