"""The design matrix in a well-conditioned basis, and weighted least squares on it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

# Columns this thinly filled, such as a factor's levels, are held sparse if there are many.
_THIN, _MANY = 0.1, 24
_MOST_PRODUCTS = 10_000_000
_ROWS_AT_ONCE = 32_768


def cross_product(matrix: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """XᵀWX, a few rows at a time so that nothing of X's size is made."""
    parts = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(matrix), _ROWS_AT_ONCE))
    # A matrix times its own transpose takes half the work of another product.
    scaled = (matrix[rows] * np.sqrt(weight[rows, None]) for rows in parts)
    return np.sum([part.T @ part for part in scaled], axis=0)


def upper_factor(matrix: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The triangle R with RᵀR = XᵀWX. The slower QR takes over where Cholesky would lose digits."""
    product = cross_product(matrix, weight)
    upper, failed = lapack.dpotrf(product)
    if not failed and (np.diag(upper) ** 2 > 1e-6 * np.diag(product)).all():
        return upper
    return np.asarray(np.linalg.qr(matrix * np.sqrt(weight)[:, None], mode="r"))


def whitening(design: np.ndarray) -> np.ndarray:
    """The matrix A that makes the columns of XA orthogonal, each with a mean square of one.

    Fitting on XA keeps the normal equations well conditioned whatever the columns' units.
    """
    upper = upper_factor(design, np.ones(len(design)))
    if (
        len(design) < design.shape[1]
        or (np.abs(np.diag(upper)) <= 1e-11 * np.linalg.norm(upper, axis=0)).any()
    ):
        raise ValueError("the columns of the design are collinear")
    return solve_triangular(upper, np.eye(len(upper))) * np.sqrt(len(design))


class Design:
    """X·`basis`: whitened `dense` columns, then any `thin` ones, which are only rescaled."""

    def __init__(self, matrix: np.ndarray, dtype: type = np.float64) -> None:
        self.basis = whitening(matrix)
        self.thin: sparse.csr_array | None = None
        thin = np.zeros(len(self.basis), bool)
        if len(thin) > _MANY:
            thin = np.count_nonzero(matrix, axis=0) < _THIN * len(matrix)
        if _MANY <= thin.sum() < len(thin):
            rows, columns = np.nonzero((matrix != 0) & thin)
            levels = sparse.csr_array((matrix[rows, columns], (rows, columns)), matrix.shape)
            levels, matrix = levels[:, thin], matrix[:, ~thin]
            scale = (levels.power(2).sum(axis=0) / len(matrix)) ** -0.5
            self.thin = (levels * scale).tocsr()
            self.basis = np.zeros_like(self.basis)
            self.basis[~thin, : matrix.shape[1]] = to_dense = whitening(matrix)
            self.basis[thin, matrix.shape[1] :] = np.diag(scale)
            # The levels and the intercept are nearly collinear, which float32 would not bear.
            self.dense = matrix @ to_dense
        else:
            self.dense = (matrix @ self.basis).astype(dtype, copy=False)

    def __len__(self) -> int:
        return len(self.dense)

    def __matmul__(self, beta: np.ndarray) -> np.ndarray:
        split = self.dense.shape[1]
        product = np.dot(self.dense, beta[:split])
        if self.thin is not None:
            product += self.thin @ beta[split:]
        return product.astype(beta.dtype, copy=False)

    def column_sums(self, values: np.ndarray) -> np.ndarray:
        """Xᵀv."""
        sums = self.dense.T @ values
        return sums if self.thin is None else np.concatenate([sums, self.thin.T @ values])

    def information(self, weight: np.ndarray) -> np.ndarray:
        """XᵀWX for one fit."""
        corner = cross_product(self.dense, weight)
        if self.thin is None:
            return corner
        weighted = self.thin.T * weight
        edge = weighted @ self.dense
        return np.block([[corner, edge.T], [edge, (weighted @ self.thin).toarray()]])

    @cached_property
    def _products(self) -> np.ndarray:
        return np.einsum("ni,nj->ijn", self.dense, self.dense).reshape(-1, len(self))

    def least_squares(self, weight: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The map from Wv to (XᵀWX)⁻¹XᵀWv, with one W a column. A singular fit gets NaN."""
        terms, fits = len(self.basis), weight.shape[1]
        if self.thin is None and terms < 2 * fits and len(self) * terms**2 <= _MOST_PRODUCTS:
            each = iter((self._products @ weight).T.reshape(fits, terms, terms))
        else:
            each = map(self.information, np.ascontiguousarray(weight.T))
        factors = [lapack.dpotrf(information) for information in each]

        def regress(weighted: np.ndarray) -> np.ndarray:
            solved = self.column_sums(weighted)
            for fit, (upper, failed) in enumerate(factors):
                solved[:, fit] = np.nan if failed else lapack.dpotrs(upper, solved[:, fit])[0]
            return solved.astype(weighted.dtype, copy=False)

        return regress
