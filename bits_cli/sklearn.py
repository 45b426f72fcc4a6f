"""The screen as a feature selector of scikit-learn."""

import inspect
from typing import Any, Self

import numpy as np

from bits_cli import api
from bits_cli.errors import import_extra

import_extra("sklearn", "sklearn", "BitsSelector")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["BitsSelector"]

# The keywords of `screen` that need no file, and no names of samples or markers.
_KEYWORDS = (
    "lambdas", "w", "expected_hits", "stop", "max_size", "method", "model_prior", "g", "prior_weights", "kinship",
    "polygenic", "solver", "pcs", "family", "case", "transform", "coding", "maf", "mac", "geno", "dedup", "threads",
    "memory",
)  # fmt: skip
_RENAMED = {"transform": "trait_transform"}  # `transform` is a method of every selector.


class BitsSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the columns of X that `bits_cli.screen` keeps. X is samples × markers, dense or sparse, and may hold NaN.

    The parameters are the keywords of `screen`, with `trait_transform` for its `transform`. After `fit`, `support_`
    marks the kept columns, and `screened_` and `trace_` are the two tables of the screen.
    """

    def __init__(self, **options: Any) -> None:
        given = inspect.signature(self.__init__).bind(**options)  # type: ignore[misc]
        given.apply_defaults()
        for name, value in given.arguments.items():
            setattr(self, name, value)

    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD),
            *(own.replace(name=_RENAMED.get(own.name, own.name)) for own in api.SCREEN.parameters(_KEYWORDS)),
        ]
    )

    def fit(self, X: Any, y: Any, covariates: Any = None, weights: Any = None) -> Self:
        """`covariates` and `weights` are as for `screen`, with a row for each row of X."""
        options = {name: getattr(self, _RENAMED.get(name, name)) for name in _KEYWORDS}
        X, y = validate_data(
            self, X, y, accept_sparse=("csc", "csr"), ensure_all_finite="allow-nan", ensure_min_samples=3
        )
        self.screened_, self.trace_ = api.screen(X, y, covariates=covariates, weights=weights, **options)
        self.support_ = np.isin(np.arange(X.shape[1]), self.screened_["marker_index"].to_numpy())
        return self

    def _get_support_mask(self) -> Any:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags
