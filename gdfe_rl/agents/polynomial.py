"""Policies that are polynomials of the context."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array

# A degree with more products than this is not tried, unless it is the first.
_PRODUCTS = 500


@dataclass(frozen=True, eq=False)
class PolynomialPolicy:
    """A sum of products of Legendre polynomials, clipped to the action box. Its fields are plain arrays.

    Attributes:
        low: The least of each entry of the contexts that it was fitted on. Beyond them it plays as at their edge.
        high: The greatest.
        powers: [term, entry], the degree of each factor.
        coefficients: [term, parameter].
    """

    low: Array
    high: Array
    powers: Array
    coefficients: Array

    def __call__(self, context: ArrayLike) -> Array:
        return self.predict(context)[0]

    def predict(self, contexts: ArrayLike, deterministic: bool = True) -> tuple[Array, None]:
        """As an SB3 model's `predict`."""
        return np.clip(_products(contexts, self.low, self.high, self.powers) @ self.coefficients, -1, 1), None


@dataclass(frozen=True, eq=False)
class Features:
    """Polynomials that are orthonormal over a sample of contexts, by rising degree. The first is 1.

    Attributes:
        mixing: [term, feature], each feature as a sum of the terms of a `PolynomialPolicy`.
    """

    low: Array
    high: Array
    powers: Array
    mixing: Array

    @classmethod
    def fit(cls, contexts: Array, most: int) -> Self:
        """Up to `most` features, but every linear one. There are never more than the contexts can tell apart."""
        contexts = contexts.astype(float)
        low, high, entries = contexts.min(axis=0), contexts.max(axis=0), contexts.shape[1]
        powers = np.zeros((1, entries), dtype=int)
        for degree in range(1, most + 1):
            if degree > 1 and comb(entries + degree - 1, degree) > _PRODUCTS:
                break
            factors = combinations_with_replacement(range(entries), degree)
            wider = np.vstack([powers, *(np.bincount(each, minlength=entries) for each in factors)])
            wider = wider[_independent(_products(contexts, low, high, wider))]
            if len(wider) == len(powers) or (degree > 1 and len(wider) > most):
                break
            powers = wider
        terms = _products(contexts, low, high, powers)
        triangle = np.asarray(np.linalg.qr(terms / np.sqrt(len(terms)), mode="r"))
        return cls(low, high, powers, np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None]))

    @property
    def degrees(self) -> Array:
        return self.powers.sum(axis=1)

    def __call__(self, contexts: Array) -> Array:
        """Their values: shape (contexts, features)."""
        return _products(contexts, self.low, self.high, self.powers) @ self.mixing

    def policy(self, weights: Array) -> PolynomialPolicy:
        """The policy with these weights [feature, parameter]."""
        return PolynomialPolicy(self.low, self.high, self.powers, self.mixing @ weights)


def _products(contexts: ArrayLike, low: Array, high: Array, powers: Array) -> Array:
    scaled = (2 * np.clip(contexts, low, high) - low - high) / np.where(high > low, high - low, 1)
    return legvander(scaled, int(powers.max(initial=0)))[..., np.arange(len(low)), powers].prod(axis=-1)


def _independent(columns: Array) -> list[int]:
    """The columns that are no combination of those before them."""
    kept: list[int] = []
    basis = np.empty((len(columns), 0))
    for index, column in enumerate(columns.T):
        rest = column - basis @ (column @ basis)
        if (size := np.linalg.norm(rest)) > 1e-5 * np.sqrt(len(column)):
            kept.append(index)
            basis = np.column_stack([basis, rest / size])
    return kept
