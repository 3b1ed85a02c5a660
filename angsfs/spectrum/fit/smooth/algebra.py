"""Inverts and solves triangular matrices, by halves, since numpy has no routines for them.

scipy.linalg has, but importing it would add 0.16 s to every fit of a stored SAF.
"""

import numpy as np

from angsfs.spectrum.fit.objective import Matrix, Vector

_SMALL = 64  # rows, up to which numpy's general routines waste little


def cholesky(matrix: Matrix) -> Matrix:
    """Factor a symmetric matrix. LAPACK takes columns, so its transpose is the quicker to copy."""
    return np.asarray(np.linalg.cholesky(matrix.T), np.float64)


def inverse_of_square(lower: Matrix) -> Matrix:
    """Invert a matrix, given its Cholesky factor."""
    return _square(_invert(lower))


def _square(lower: Matrix) -> Matrix:
    """Multiply a triangular matrix's transpose by itself, without the work on its zeros."""
    if len(lower) <= 2 * _SMALL:
        return lower.T @ lower
    half = len(lower) // 2
    left, right, square = lower[half:, :half], lower[half:, half:], np.empty_like(lower)
    square[:half, :half] = _square(lower[:half, :half]) + left.T @ left
    square[half:, :half] = right.T @ left
    square[:half, half:], square[half:, half:] = square[half:, :half].T, _square(right)
    return square


def _invert(lower: Matrix) -> Matrix:
    if len(lower) <= _SMALL // 2:
        return np.asarray(np.linalg.inv(lower), np.float64)
    half = len(lower) // 2
    inverse = np.zeros_like(lower)
    top = inverse[:half, :half] = _invert(lower[:half, :half])
    bottom = inverse[half:, half:] = _invert(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


def solve_square(lower: Matrix, values: Vector) -> Vector:
    """Solve a system, given the Cholesky factor of its matrix."""
    return solve_upper(lower, solve_lower(lower, values))


def solve_upper(lower: Matrix, values: Vector) -> Vector:
    """Solve the system whose matrix is the transpose of `lower`."""
    if len(lower) <= _SMALL:
        return solve_lower(lower.T[::-1, ::-1], values[::-1])[::-1]
    half = len(lower) // 2
    bottom = solve_upper(lower[half:, half:], values[half:])
    top = solve_upper(lower[:half, :half], values[:half] - bottom @ lower[half:, :half])
    return np.append(top, bottom)


def solve_lower(lower: Matrix, values: Vector) -> Vector:
    if len(lower) <= _SMALL:
        diagonal = np.diag(lower)  # which may span so many powers of ten that pivots go astray
        return np.asarray(np.linalg.solve(lower / diagonal[:, None], values / diagonal), np.float64)
    half = len(lower) // 2
    top = solve_lower(lower[:half, :half], values[:half])
    return np.append(
        top, solve_lower(lower[half:, half:], values[half:] - lower[half:, :half] @ top)
    )
