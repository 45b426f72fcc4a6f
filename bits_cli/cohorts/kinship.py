"""A cohort's kinship, in the form that the run has chosen; and its continuation to other samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from bits_cli.arrays import Floats, Indices, row_blocks
from bits_cli.errors import TraitError
from bits_cli.genotypes.sample_products import count_products
from bits_cli.inputs.relatedness import GivenKinship
from bits_cli.journal import Journal
from bits_cli.model.covariance.interface import Covariance
from bits_cli.model.covariance.iterative import Iterative
from bits_cli.model.covariance.reweighted import Rescaling, Reweighted
from bits_cli.model.covariance.sketch import MARKER_PROBES, sketch_of
from bits_cli.model.covariance.solver import Solver
from bits_cli.model.covariance.spectral import decompose
from bits_cli.model.design import intercept_basis, project_out
from bits_cli.model.lanczos import Product
from bits_cli.model.markers import Markers, analysed_indices
from bits_cli.model.polygenic.kinship import Kinship, normalise
from bits_cli.model.polygenic.kinship_markers import KinshipMarkers, LocalMarkers
from bits_cli.runtime.threads import blas_threads

# In a K with a mean eigenvalue of 1. Missing calls and rounding make small negative ones.
_NOTICED_NEGATIVE, _REFUSED_NEGATIVE = 1e-3, 0.25
_ADVICE = "Give a matrix of relationships, not of distances, or use --kinship markers."
_SHARED = 2500  # Samples. With fewer, a product is over before other threads would have woken.
_SAMPLED = 4096  # Markers that stand for all in the probes.

Trace = Callable[[Floats], float]  # Of a centred matrix, with a weight for each sample.


@dataclass(frozen=True)
class KinshipMaker:
    rows: Indices
    basis: Floats
    markers: Markers  # Those that are analysed.
    is_iterative: bool
    most_formed: int  # The samples up to which the iterative form multiplies by K itself, and not by its markers.
    threads: int
    journal: Journal
    rescaling: Rescaling | None  # If the samples have weights.

    def with_weights(self, covariance: Covariance) -> Covariance:
        return Reweighted(self.rescaling, covariance) if self.rescaling else covariance

    def make(self, given: GivenKinship | KinshipMarkers) -> Kinship:
        self.journal.progress("Kinship")
        return self._iterative(given) if self.is_iterative else self._spectral(given)

    def _spectral(self, given: GivenKinship | KinshipMarkers) -> Kinship:
        if isinstance(given, GivenKinship):
            markers, matrix, origin = None, given.between(self.rows, self.rows), given.name
        else:
            assert isinstance(given, LocalMarkers)
            markers, matrix, origin = given, self._gram(given), "markers"
        scale = _require_positive(normalise(matrix), origin)
        with_basis = self.basis @ matrix
        self.journal.progress("Decomposing the kinship")
        if self.rescaling:
            matrix *= np.sqrt(self.rescaling.weights)
            matrix *= np.sqrt(self.rescaling.weights)[:, None]
        covariance, negative = decompose(matrix, (self.rescaling or self).basis, self.threads)
        self._check_lowest(negative.min(initial=0), origin, "They are taken as 0.")
        return Kinship(self.with_weights(covariance), with_basis, scale, markers, origin)

    def _iterative(self, given: GivenKinship | KinshipMarkers) -> Kinship:
        n, basis, products, shift = len(self.rows), self.basis, count(1), 0.0
        markers: KinshipMarkers | None
        if isinstance(given, GivenKinship):
            markers, origin, (unscaled, trace) = None, given.name, self._products_of(given)
        elif isinstance(given, LocalMarkers) and n <= self.most_formed:
            markers, origin, (unscaled, trace) = given, "markers", self._formed(self._gram(given).__getitem__)
        else:
            markers, origin, unscaled, trace = given, "markers", given.times_gram, given.weighted_trace
        scale = _require_positive((n - 1) / total if (total := trace(np.ones(n))) > 0 else 0, origin)
        rescaling = self.rescaling or Rescaling(np.ones(n), basis)

        def multiply(rows: Floats) -> Floats:
            self.journal.progress("Products with the kinship", next(products))
            product = rescaling.forth(scale * unscaled(rescaling.back(rows).astype(np.float32)))
            return product + shift * project_out(rescaling.basis, rows) if shift else product

        with_basis = np.zeros(basis.shape)
        if len(basis) > 1:  # K is centred, so it has nothing along the intercept.
            with_basis[1:] = project_out(intercept_basis(n), scale * unscaled(basis[1:]))
        left = n - 1 - float(np.sum(with_basis * basis))
        if self.rescaling:
            along = rescaling.basis * np.sqrt(rescaling.weights)
            left = scale * (trace(rescaling.weights) - float(np.sum(unscaled(along) * along)))
        sketch = sketch_of(multiply, rescaling.basis, left, self._marker_probes() * np.sqrt(rescaling.weights))
        lowest = float(sketch.rest.nodes.min(initial=0))
        if self._check_lowest(lowest, origin, "So much is added to its diagonal that none is left."):
            shift = -1.1 * lowest  # The lowest that was found lies a little above the lowest that there is.
        sketch = sketch.shifted(shift)
        return Kinship(
            self.with_weights(Iterative(sketch, Solver(multiply, sketch))), with_basis, scale, markers, origin
        )

    def _gram(self, markers: LocalMarkers) -> Floats:
        return count_products(markers.store, markers.positions, lambda *done: self.journal.progress("Kinship", *done))

    def _products_of(self, given: GivenKinship) -> tuple[Product, Trace]:
        """With the analysed samples' part of the file, once it is centred."""
        if isinstance(given.matrix, np.ndarray):
            return self._formed(lambda span: given.between(self.rows[span], self.rows))
        own = given.row_of[self.rows]
        matrix = given.matrix[own][:, own]
        means, centre = matrix.sum(axis=1) / len(own), partial(project_out, intercept_basis(len(own)))
        return (lambda rows: centre(centre(rows) @ matrix)), (matrix.diagonal() - 2 * means + means.mean()).dot

    def _formed(self, rows_of: Callable[[slice], Floats]) -> tuple[Product, Trace]:
        """The same for a dense matrix. It is centred first, or a large constant would cost it digits."""
        n = len(self.rows)
        matrix, means = (
            np.empty((n, n), np.float32),
            np.concatenate([rows_of(span).mean(axis=1) for span in row_blocks(n, n)]),
        )
        for span in row_blocks(n, n):
            matrix[span] = rows_of(span) - means - means[span, None] + means.mean()

        def multiply(rows: Floats) -> Floats:
            with blas_threads(self.threads if n > _SHARED else 1):
                return rows.astype(np.float32) @ matrix

        return multiply, np.diagonal(matrix).astype(np.float64).dot

    def _marker_probes(self) -> Floats:
        index = analysed_indices(self.markers)
        store = self.markers.subset(index[:: len(index) // _SAMPLED + 1]).store
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (MARKER_PROBES, len(store.stats.index)))
        return store.add_up((signs * store.stats.scale * np.sign(store.stats.slope)).astype(np.float32))

    def _check_lowest(self, lowest: float, origin: str, remedy: str) -> bool:
        """Whether the eigenvalue is negative by more than rounding."""
        finding = f"{origin} has negative eigenvalues, down to {lowest:.3g} where the mean one is 1."
        if lowest < -_REFUSED_NEGATIVE:
            raise TraitError(f"{finding} {_ADVICE}")
        if lowest < -_NOTICED_NEGATIVE:
            self.journal.warn(f"{finding} {remedy}")
        return lowest < -_NOTICED_NEGATIVE


def _require_positive(scale: float, origin: str) -> float:
    if not scale:
        raise TraitError(
            f"{origin} is no kinship matrix: once centred, it has only negative eigenvalues or none. {_ADVICE}"
        )
    return scale


def continue_background(
    given: GivenKinship, kinship: Kinship, rows: Indices, weights: Floats, others: Indices, coordinates: Floats
) -> Floats:
    """K's rows for other samples times the weights, less what their covariates' coordinates already predict of it."""
    spread = np.zeros(given.matrix.shape[0])
    spread[given.row_of[rows]] = weights
    product = given.matrix @ spread
    between = product[given.row_of[others]] - product[given.row_of[rows]].mean()
    return kinship.scale * between - kinship.with_basis @ weights @ coordinates
