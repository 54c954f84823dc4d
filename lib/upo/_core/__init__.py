"""The paper's method, and nothing else. All other folders can be left unread.

In the order of the paper:

- `matrices`: the matrices C_k, and which seed gets which;
- `seeds`: starting points from trajectories;
- `stabilised`: following eq. (2) or eq. (6) from each seed to a fixed point of f^p;
- `doubles`: keeping each cycle once, and its prime period;
- `stopping`: the rule that ends the search.

docs/code.md puts them together in a few lines.
"""
