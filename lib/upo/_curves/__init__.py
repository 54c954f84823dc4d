"""Adds a flow's cycle as a closed curve in time, which needs no section and no integrator.

The curve is a polynomial on each interval of a mesh, and obeys the equations at Radau's nodes.
That is collocation as in AUTO (Doedel, Keller and Kernevez, 1991), with a rule that damps stiff
modes, so that the same matrices give Newton's steps and the multipliers.

- `radau`, `curve`, `motion`: the polynomials, the curve, and the equations on it;
- `linear`, `mesh`, `switches`, `untraced`: a step of Newton's method, and where the intervals go;
- `solve`, `nearest`: closing a good guess, and a rough one;
- `marching`: the same equations from given states, as a quick check of many cycles;
- `floquet`, `marks`, `shape`: multipliers; crossings and extremes; all that is reported;
- `sampling`, `hopf`, `likeness`: a curve from flights, one from an equilibrium, and comparisons;
- `direct`: long orbits, for the averages that need no cycles.
"""
