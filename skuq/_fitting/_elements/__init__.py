"""Multi-element chaos: a global expansion, and local ones in boxes around the design points of a far quantile.

All the work is done in independent standard normals `U`, and on the upper tail: for a lower one, the output is negated.
A design point is a point of a level surface that is locally nearest to the origin, and so locally the most probable.

- `_fitter` is the way in, and `_rounds` spends the budget.
- `_tail_fit` holds the present surrogate (`_piecewise`), refits it (`_expansions`), and estimates the quantile's error.
- `_local_tail` plans where each element goes next (`_placement`), and `_candidates` finds where new ones are needed.

The tuned numbers were chosen by the quantile's error on test problems. Each comment says what its number is for.
"""
