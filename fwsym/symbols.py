"""Symbols for writing rates, kernels and moments, and for working with results.

`n[i]` is the number of mutants at site `i`. In the plane it is `n[i, j]`. On the line, `j`
and `k` are further sites; `k` is also the distance in a kernel. `p` and `q` are separations.
`lam` stands for λ.
"""

from .derivations.core.symbols import D, N, i, j, k, lam, m, mu, n, omega, p, q, s, t

__all__ = ["D", "N", "i", "j", "k", "lam", "m", "mu", "n", "omega", "p", "q", "s", "t"]
