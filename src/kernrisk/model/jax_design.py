"""A `Design` laid out for JAX, and for one fit."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from kernrisk.model.design import Design

_MOST_PRODUCTS = 20_000_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JaxDesign:
    dense: Array  # terms × records
    # The products of all pairs of terms, which make XᵀWX one matrix product for all replicates.
    products: Array | None
    # The few thin terms that each record has, as records × few.
    thin_terms: Array | None
    thin_values: Array | None
    zeros: Array  # one for each term

    @classmethod
    def of(cls, design: Design, records: int) -> "JaxDesign":
        """Rows of zeros fill it up to `records`."""
        dense = np.pad(design.dense, ((0, records - len(design)), (0, 0))).T.copy()
        first, second = np.triu_indices(len(dense))
        products = (
            (dense[first] * dense[second]).T.copy()
            if len(first) * records <= _MOST_PRODUCTS
            else None
        )
        terms = values = None
        if (thin := design.thin) is not None:
            rows = np.repeat(np.arange(len(design)), np.diff(thin.indptr))
            slots = np.arange(thin.nnz) - thin.indptr[rows]
            values = np.zeros((records, slots.max() + 1))
            terms = np.zeros(values.shape, np.int32)
            terms[rows, slots], values[rows, slots] = len(dense) + thin.indices, thin.data
        zeros = np.zeros(len(design.basis), dense.dtype)
        return cls(*jax.device_put((dense, products, terms, values, zeros)))

    def __len__(self) -> int:
        return self.dense.shape[1]

    def __matmul__(self, beta: Array) -> Array:
        product = (beta[: len(self.dense)].T @ self.dense).T
        if self.thin_values is not None:
            product += jnp.einsum("nk,nk...->n...", self.thin_values, beta[self.thin_terms])
        return product.astype(beta.dtype)

    def _column_sums(self, values: Array) -> Array:
        """Xᵀv."""
        sums = self.zeros.at[: len(self.dense)].set(jnp.inner(values, self.dense))
        if self.thin_values is None:
            return sums
        return sums.at[self.thin_terms].add(self.thin_values * values[:, None])

    def _information(self, weight: Array) -> Array:
        """XᵀWX."""
        dense, terms = self.dense, self.thin_terms
        if self.products is None:
            corner = (dense * weight) @ dense.T
        else:
            first, second = np.triu_indices(len(dense))
            place = np.empty((len(dense),) * 2, int)
            place[first, second] = place[second, first] = np.arange(len(first))
            corner = (weight @ self.products)[place]
        if terms is None or self.thin_values is None:
            return corner
        weighted = (self.thin_values * weight[:, None])[..., None]
        whole = jnp.diag(self.zeros).at[terms, : len(dense)].add(weighted * dense.T[:, None])
        whole = (whole + whole.T).at[: len(dense), : len(dense)].set(corner)
        return whole.at[terms[..., None], terms[:, None]].add(weighted * self.thin_values[:, None])

    def least_squares(self, weight: Array) -> Callable[[Array], Array]:
        """The map from Wv to (XᵀWX)⁻¹XᵀWv. A singular fit gets NaN."""
        factor = jnp.linalg.cholesky(self._information(weight)), True

        def regress(weighted: Array) -> Array:
            return cho_solve(factor, self._column_sums(weighted)).astype(weight.dtype)

        return regress
