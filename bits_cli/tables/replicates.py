"""One value for each sample from several rows, and the ways in which that can mislead."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask
from bits_cli.errors import InputError, counted, some_of
from bits_cli.journal import Journal
from bits_cli.tables.line_means import MOST_LEVELS, LineMeans, fit_line_means

_NOTICED_SHIFT = 0.2  # Of the spread of the means.
_OTHER_SCALE = 10  # Groups whose spreads differ so much are not one trait.


@dataclass(frozen=True)
class Factor:
    name: str
    cells: Sequence[str]  # Each row's level.
    measurement: Floats | None = None  # With one, each level has a slope and not an effect.


@dataclass(frozen=True)
class Replicates:
    """One trait's rows. Lines without genotypes are numbered after the samples, and help to compare the sites."""

    where: str
    values: Floats
    lines: Indices
    names: Sequence[str]  # Of the lines.
    sample_count: int
    weights: Floats  # Of the rows. Those with a value have a positive one.

    def totals(self, factors: Sequence[Factor] = ()) -> Floats:
        """For each line, the weight of the rows that go into its mean."""
        used = self._used(factors)
        return np.bincount(self.lines[used], self.weights[used], len(self.names)).astype(np.float64)

    def plain_means(self) -> Floats:
        has_value, totals = ~np.isnan(self.values), self.totals()
        shares = self.values[has_value] / (totals[self.lines[has_value]] / self.weights[has_value])
        return np.where(totals, np.bincount(self.lines[has_value], shares, len(totals)), np.nan)[: self.sample_count]

    def _used(self, factors: Sequence[Factor]) -> Mask:
        used = ~np.isnan(self.values)
        for factor in factors:
            used &= np.array(factor.cells, dtype=object) != ""
            if factor.measurement is not None:
                used &= ~np.isnan(factor.measurement)
        return used

    def _fit(self, factors: Sequence[Factor]) -> tuple[Indices, list[Indices], Mask, LineMeans] | None:
        """Which lines have values, the levels and the rows that were fitted, and the fit."""
        used = self._used(factors)
        levels = [_numbered(factor.cells, used) for factor in factors]
        if not used.any() or sum(own.max() + 1 for own in levels) > MOST_LEVELS:
            return None
        present, lines = np.unique(self.lines[used], return_inverse=True)
        terms = list(zip(levels, factors, strict=True))
        plain = [own for own, factor in terms if factor.measurement is None]
        slopes = [(own, factor.measurement[used]) for own, factor in terms if factor.measurement is not None]
        return present, levels, used, fit_line_means(self.values[used], lines, plain, slopes, self.weights[used])

    def adjusted_means(self, factors: Sequence[Factor], journal: Journal) -> Floats:
        names = some_of(factor.name for factor in factors)
        if not (fitted := self._fit(factors)):
            if np.isnan(self.values).all():
                return self.plain_means()
            raise InputError(f"{self.where}: {names} have no level, or more than {MOST_LEVELS:,}. Adjust for others.")
        present, _, used, fit = fitted
        if lost := np.count_nonzero(~used & ~np.isnan(self.values)):
            journal.warn(f"{self.where}: {counted(lost, 'row')} left out, for lacking one of {names}.")
        is_sample = present < self.sample_count
        groups = np.unique(fit.groups[is_sample])
        if len(groups) > 1:
            self._refuse_unknown_slopes(factors, used)
            described = [
                self._describe(present[is_sample & (fit.groups == group)], factors[0], used) for group in groups[:4]
            ]
            raise InputError(
                f"{self.where}: the lines fall into {len(groups):,} groups that {names} do not connect, so their means "
                f"cannot be compared: {'; '.join(described)}. Analyse each group alone, or adjust for fewer factors."
            )
        means = np.full(self.sample_count, np.nan)
        means[present[is_sample]] = fit.means[is_sample]
        journal.note(f"{self.where}: least-squares means, adjusted for {names}. {self._summary(means, used, fit)}")
        return means

    def _refuse_unknown_slopes(self, factors: Sequence[Factor], used: Mask) -> None:
        """For lines that cannot be compared, if they could without the measurements."""
        others = [factor for factor in factors if factor.measurement is None]
        if len(others) == len(factors):
            return
        if fitted := others and replace(self, values=np.where(used, self.values, np.nan))._fit(others):
            present, _, _, fit = fitted
            if len(np.unique(fit.groups[present < self.sample_count])) > 1:
                return
        measured = some_of(factor.name for factor in factors if factor.measurement is not None)
        raise InputError(
            f"{self.where}: the slopes for {measured} cannot be told from the lines' own effects, since a "
            "measurement must vary between the rows of a line. Name one that describes the line itself with "
            "--covar-name, and not with --adjust-for."
        )

    def _describe(self, lines: Indices, factor: Factor, used: Mask) -> str:
        levels = dict.fromkeys(factor.cells[row] for row in np.flatnonzero(used & np.isin(self.lines, lines)).tolist())
        examples = some_of((self.names[line] for line in lines), 2)
        return f"{counted(len(lines), 'line')} ({examples}) in {some_of(levels, 3)}"

    def _summary(self, means: Floats, used: Mask, fit: LineMeans) -> str:
        known = np.flatnonzero(~np.isnan(means))
        counts = np.bincount(self.lines[used], minlength=self.sample_count)[known]
        text = f"A line has {counts.min(initial=used.sum()):,} to {counts.max(initial=0):,} rows."
        if np.isnan(fit.error_variance) or len(known) < 2 or not means[known].std():
            return text
        total = means[known].var(ddof=1)
        genetic = max(total - fit.error_variance * np.mean(1 / counts), 0)
        one_row = genetic / (genetic + fit.error_variance)
        return f"{text} Repeatability: {one_row:.3f} for one row, and {genetic / total:.3f} for a mean."

    def check_averaging(self, factors: Sequence[Factor], could_be_traits: Collection[str], journal: Journal) -> None:
        """`factors` are columns that might tell a sample's rows apart; some could name a long table's traits."""
        plain = self.plain_means()
        for factor in factors if np.nanmax(np.abs(self.values), initial=0) < 1e100 else ():
            if not (fitted := self._fit([factor])):
                continue
            present, [levels], used, fit = fitted
            self._refuse_other_traits(factor, levels, used, factor.name in could_be_traits)
            compared = (present < self.sample_count) & (fit.groups == np.bincount(fit.groups).argmax())
            shifts = plain[present[compared]] - fit.means[compared]
            # Many levels with few rows each give shifts that are only noise.
            noise = np.sqrt(np.nan_to_num(fit.error_variance) * (levels.max() + 1) / len(levels))
            if len(shifts) > 2 and shifts.std() > max(_NOTICED_SHIFT * fit.means[compared].std(), noise):
                journal.warn(
                    f"{self.where}: samples differ in the {factor.name!r} of their replicates, and plain means carry "
                    f"that difference: it moves {self.names[present[compared][np.abs(shifts).argmax()]]!r} by "
                    f"{np.abs(shifts).max():.3g}. To remove it, pass --adjust-for {factor.name}."
                )

    def _refuse_other_traits(self, factor: Factor, levels: Indices, used: Mask, could_be_traits: bool) -> None:
        values, counts = self.values[used], np.bincount(levels)
        means = np.bincount(levels, values) / counts
        spreads = np.sqrt(np.bincount(levels, np.square(values - means[levels])) / counts)
        telling = (counts >= 10) & (spreads > 0)
        if telling.sum() < 2 or len(np.unique(self.lines[used] * len(counts) + levels)) == len(
            np.unique(self.lines[used])
        ):
            return
        spreads, means = spreads[telling], means[telling]
        if spreads.max() > _OTHER_SCALE * spreads.min() or np.ptp(means) > 3 * _OTHER_SCALE * spreads.max():
            if not could_be_traits:
                raise InputError(
                    f"{self.where}: its values are on wholly different scales for each {factor.name!r}. If it is no "
                    "trait, name the traits with --pheno-name. If it is, check its units, and pass --adjust-for "
                    f"{factor.name}."
                )
            raise InputError(
                f"{self.where}: its values are on such different scales for each {factor.name!r} that they look like "
                f"different traits, in long format. If so, pass --trait-column {factor.name}; if they are one trait, "
                f"--adjust-for {factor.name}. If the column is no trait, name the traits with --pheno-name."
            )


def _numbered(cells: Sequence[str], used: Mask) -> Indices:
    numbers: dict[str, int] = {}
    return np.array(
        [numbers.setdefault(cells[row], len(numbers)) for row in np.flatnonzero(used).tolist()], dtype=np.int64
    )
