"""The linear mixed model, as a family for the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.design import Design
from bits_cli.model.loci.family import Estimates
from bits_cli.model.path.marker_block import MarkerBlock
from bits_cli.model.polygenic.norms import Norms
from bits_cli.model.polygenic.spectrum import Spectrum, Whitening, ratio_of
from bits_cli.model.polygenic.variances import fit_variances
from bits_cli.model.priors import LEAST_LEFT, Ridge
from bits_cli.model.significance import log_p_of_t


@dataclass(frozen=True)
class RidgeFit:
    inverse: Floats  # A⁻¹
    effects: Floats
    rss: float
    log_det: float


def fit_ridge(x: Floats, y: Floats, penalty: float) -> RidgeFit:
    gram = x @ x.T + penalty * np.eye(len(x))
    inverse = np.linalg.inv(gram)
    effects = inverse @ (x @ y)
    residual = y - effects @ x
    rss = float(residual @ residual + penalty * effects @ effects)
    return RidgeFit(inverse, effects, rss, float(np.linalg.slogdet(gram)[1]))


class Linear:
    def __init__(
        self, block: MarkerBlock, y: Floats, spectrum: Spectrum | None, share: float | None, penalty: float | None
    ) -> None:
        """A share or penalty of None is fitted."""
        self._block, self._spectrum, self._fixed = block, spectrum, (share, penalty)
        self.df = len(y) - len(block.design.basis)
        self._trait, self._y = y, spectrum.rotate(y) if spectrum else y
        self._rotated: dict[int, Floats] = {}
        self.refit([])

    def refit(self, members: Sequence[int]) -> None:
        share, penalty = self._fixed
        penalty = penalty or (None if members else len(self._y) / 50)
        fitted = fit_variances(self._spectrum, self._y, self._rows(members), self.df, share, penalty)
        self.share, self.penalty = fitted.share, fitted.penalty
        self.whitening = Whitening(self._spectrum, ratio_of(self.share))
        self.norms = Norms(self._block.spectra, self.whitening.ratio) if self.share else None
        self._through_p: dict[int, Floats] = {}
        self.p_y = self.whitening.transposed(self._y * np.sqrt(self.whitening.weights)) if self.share else self._trait

    def _rows(self, members: Sequence[int]) -> Floats:
        if absent := [member for member in members if member not in self._rotated]:
            rows = self._block.design.dense(np.array(absent))
            self._rotated |= zip(absent, self._spectrum.rotate(rows) if self._spectrum else rows, strict=True)
        return np.array([self._rotated[member] for member in members]).reshape(len(members), len(self._y))

    def _whitened(self, members: Sequence[int]) -> tuple[Floats, Floats]:
        root = np.sqrt(self.whitening.weights)
        return self._rows(members) * root, self._y * root

    def through_p(self, members: Sequence[int]) -> Floats:
        """Px for each."""
        if not self.share:
            return self._block.design.dense(np.array(members))
        if absent := [member for member in members if member not in self._through_p]:
            self._through_p |= zip(absent, self.whitening.transposed(self._whitened(absent)[0]), strict=True)
        return np.array([self._through_p[member] for member in members])

    def fit(self, members: Sequence[int]) -> RidgeFit:
        return fit_ridge(*self._whitened(members), self.penalty)

    def scorer(self, pool: Design, positions: Indices) -> "_Scorer":
        return _Scorer(self, pool, positions)

    def log_marginal(self, members: Sequence[int]) -> float:
        fit = self.fit(members)
        return float(Ridge(self.penalty).log_marginal(len(members), fit.log_det, fit.rss / self.fit([]).rss, self.df))

    def estimates(self, members: Sequence[int]) -> Estimates:
        """Generalised least squares, so that effect, standard error and p-value agree with one another."""
        df, variances = self.df - len(members), self._block.design.norms[list(members)]
        fit = fit_ridge(*self._whitened(members), 1e-12 * self.df)
        errors = np.sqrt(np.diagonal(fit.inverse) * fit.rss / df)
        explained = np.minimum(np.square(fit.effects) * variances / (self._trait @ self._trait), 1)
        return Estimates(fit.effects, errors, log_p_of_t(fit.effects / errors, df), explained)


class _Scorer:
    def __init__(self, model: Linear, pool: Design, positions: Indices) -> None:
        self._model, self._pool, self._positions = model, pool, positions
        self._with_y = self._products(model.p_y[None])[0]
        self._with_member: dict[int, Floats] = {}
        self._members: list[int] | None = None

    def _products(self, vectors: Floats) -> Floats:
        products = np.empty((len(vectors), len(self._positions)))
        self._pool.multiply(vectors, products)
        return products

    def _condition_on(self, members: list[int]) -> None:
        known = self._with_member
        if absent := [member for member in members if member not in known]:
            known |= zip(absent, self._products(self._model.through_p(absent)), strict=True)
        self._with_member = {member: known[member] for member in members}
        overlaps = np.array(list(self._with_member.values())).reshape(len(members), len(self._positions))
        self._members, self._fit = members, self._model.fit(members)
        self._regressions = self._fit.inverse @ overlaps
        self._a = self._with_y - self._fit.effects @ overlaps
        self._spent = np.einsum("kp,kp->p", overlaps, self._regressions)

    def gains(self, members: Sequence[int], without: int | None = None) -> "_Gains":
        if list(members) != self._members:
            self._condition_on(list(members))
        a, spent, rss = self._a, self._spent, self._fit.rss
        if without is not None:
            freed, variance = self._regressions[without], self._fit.inverse[without, without]
            effect = self._fit.effects[without]
            a, spent, rss = (
                a + freed * (effect / variance),
                spent - freed * freed / variance,
                rss + effect**2 / variance,
            )
        penalty, df = self._model.penalty, self._model.df

        def gain(norms: Floats) -> Floats:
            d = np.maximum(norms - spent, 0) + penalty
            return -(np.log(d / penalty) + df * np.log(np.maximum(1 - a * a / (d * rss), LEAST_LEFT))) / 2

        return _Gains(gain, self._model.norms, self._pool, self._positions)


class _Gains:
    at_once = 32

    def __init__(self, gain: Callable[[Floats], Floats], norms: Norms | None, pool: Design, positions: Indices) -> None:
        self._gain, self._norms, self._positions = gain, norms, positions
        self.values = gain(norms.values[positions] if norms else pool.norms)
        self.is_exact = norms.is_exact[positions] if norms else np.ones(len(positions), dtype=bool)

    def settle(self, places: Indices) -> None:
        if self._norms:
            self._norms.settle(self._positions[places])
            self.values = self._gain(self._norms.values[self._positions])
            self.is_exact = self._norms.is_exact[self._positions]
