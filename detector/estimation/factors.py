"""Factorisations of a covariance: Cholesky, and U D U' with its derivatives.

A jet is a stack of matrices: a value, then its derivative by each parameter. The UD routines
take and return jets, so that one pass of a filter gives both the likelihood and the score.
"""

import numpy as np

from detector.estimation.results import Array
from ingest.compiled import kernel


@kernel
def cholesky(matrices: Array) -> Array:
    """The lower root of each matrix in a stack; a direction without variance gets a zero column."""
    roots = np.zeros(matrices.shape)
    for b in range(len(matrices)):
        for j in range(matrices.shape[1]):
            for i in range(j, matrices.shape[1]):
                rest = matrices[b, i, j]
                for k in range(j):
                    rest -= roots[b, i, k] * roots[b, j, k]
                if i > j:
                    roots[b, i, j] = rest / roots[b, j, j]
                elif rest <= 1e-14 * abs(matrices[b, j, j]):
                    break
                else:
                    roots[b, j, j] = np.sqrt(rest)
    return roots


@kernel
def whiten(roots: Array, columns: Array) -> Array:
    """Solve root @ x = columns, for stacks of both, with 0 in each direction without variance."""
    solved = np.zeros(columns.shape)
    for b in range(len(roots)):
        for i in range(roots.shape[1]):
            if roots[b, i, i] != 0:
                for j in range(columns.shape[2]):
                    rest = columns[b, i, j]
                    for k in range(i):
                        rest -= roots[b, i, k] * solved[b, k, j]
                    solved[b, i, j] = rest / roots[b, i, i]
    return solved


@kernel
def product(a: Array, b: Array) -> Array:
    """The jet of a @ b."""
    out = np.zeros((len(a), a.shape[1], b.shape[2]))
    for p in range(len(a)):
        for i in range(a.shape[1]):
            for j in range(b.shape[2]):
                for k in range(a.shape[2]):
                    out[p, i, j] += a[p, i, k] * b[0, k, j]
                    if p:
                        out[p, i, j] += a[0, i, k] * b[p, k, j]
    return out


@kernel
def transposed(a: Array) -> Array:
    out = np.empty((len(a), a.shape[2], a.shape[1]))
    for p in range(len(a)):
        for i in range(a.shape[1]):
            for j in range(a.shape[2]):
                out[p, j, i] = a[p, i, j]
    return out


@kernel
def solve_unit_upper(u: Array, b: Array) -> Array:
    """The jet of x in u @ x = b: u dx = db - du x."""
    x = b.copy()
    for p in range(len(b)):
        for i in range(b.shape[1] - 1, -1, -1):
            for j in range(b.shape[2]):
                for k in range(i + 1, b.shape[1]):
                    x[p, i, j] -= u[0, i, k] * x[p, k, j]
                    if p:
                        x[p, i, j] -= u[p, i, k] * x[0, k, j]
    return x


@kernel
def ud_factor(matrix: Array) -> tuple[Array, Array]:
    """Jets of the unit upper triangular U and the diagonal D in matrix = U D U'."""
    n = matrix.shape[1]
    u, d = np.zeros(matrix.shape), np.zeros(matrix.shape)
    for j in range(n - 1, -1, -1):
        u[0, j, j] = 1.0
        for i in range(j, -1, -1):
            rest = matrix[0, i, j]
            for k in range(j + 1, n):
                rest -= u[0, i, k] * d[0, k, k] * u[0, j, k]
            if i == j:
                d[0, j, j] = rest
            elif d[0, j, j] != 0:
                u[0, i, j] = rest / d[0, j, j]
    for p in range(1, len(matrix)):
        half = solve_unit_upper(u[:1], matrix[p : p + 1])
        _differentiate(u, d, p, solve_unit_upper(u[:1], transposed(half))[0])
    return u, d


@kernel
def gram_schmidt(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Jets of U and D in rows @ weights @ rows' = U D U', for diagonal weights.

    Modified weighted Gram-Schmidt finds rows = U W with W weights W' = D, and never forms the
    product, in which half of the digits would be lost.
    """
    n, width = rows.shape[1], rows.shape[2]
    u, d = np.zeros((len(rows), n, n)), np.zeros((len(rows), n, n))
    w = rows[0].copy()
    for j in range(n - 1, -1, -1):
        u[0, j, j] = 1.0
        for i in range(j, -1, -1):
            inner = 0.0
            for k in range(width):
                inner += w[i, k] * weights[0, k, k] * w[j, k]
            if i == j:
                d[0, j, j] = inner
            elif d[0, j, j] != 0:
                u[0, i, j] = inner / d[0, j, j]
                for k in range(width):
                    w[i, k] -= u[0, i, j] * w[j, k]
    for p in range(1, len(rows)):
        moved = solve_unit_upper(u[:1], rows[p : p + 1])[0]
        change = np.zeros((n, n))
        for i in range(n):
            for j in range(i, n):
                for k in range(width):
                    change[i, j] += weights[0, k, k] * (
                        moved[i, k] * w[j, k] + w[i, k] * moved[j, k]
                    )
                    change[i, j] += weights[p, k, k] * w[i, k] * w[j, k]
        _differentiate(u, d, p, change)
    return u, d


@kernel
def _differentiate(u: Array, d: Array, p: int, change: Array) -> None:
    """With change = inv(U) dP inv(U)': dD = diag(change), dU = U strictly_upper(change) inv(D)."""
    for j in range(len(change)):
        d[p, j, j] = change[j, j]
        if d[0, j, j] != 0:
            for i in range(j):
                for k in range(i, j):
                    u[p, i, j] += u[0, i, k] * change[k, j] / d[0, j, j]
