"""The loop over traits: those with the same samples share a cohort, and one may fail alone."""

from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager

import numpy as np

from bits_cli.arrays import Indices
from bits_cli.cohorts.cohort import Cohort, open_cohort
from bits_cli.cohorts.hosts import Host
from bits_cli.errors import InputError, TraitError, counted, some_of
from bits_cli.inputs.loading import Inputs
from bits_cli.journal import Journal
from bits_cli.model.convergence import take_unconverged


class TraitQueue:
    """The traits, grouped by their samples and weights, and those that failed."""

    def __init__(self, inputs: Inputs, journal: Journal) -> None:
        self._inputs, self._journal = inputs, journal
        self.failures: dict[str, str] = {}
        self.groups: list[tuple[Indices, list[str]]] = []
        by_samples: dict[tuple[bytes, bytes], list[str]] = {}
        for trait in inputs.traits:
            with self.guard([trait]):
                rows = inputs.analysed_rows(trait, journal)
                weights = inputs.weights[trait][rows].tobytes() if inputs.weights else b""
                members = by_samples.setdefault((rows.tobytes(), weights), [])
                if not members:
                    self.groups.append((rows, members))
                members.append(trait)

    @property
    def sizes(self) -> list[int]:
        return [len(rows) for rows, _ in self.groups]

    @property
    def samples(self) -> Indices:
        """Those that any trait has."""
        return np.unique(np.concatenate([rows for rows, _ in self.groups]))

    @contextmanager
    def guard(self, traits: list[str]) -> Iterator[None]:
        """Note a failure of these traits and go on. If no trait is left, the input as a whole is bad."""
        try:
            yield
        except TraitError as error:
            for trait in traits:
                self.failures.setdefault(trait, str(error))
            if len(self.failures) == len(self._inputs.traits):
                first, others = next(iter(self._inputs.traits)), len(self.failures) - 1
                rest = f" The other {counted(others, 'trait')} failed too." if others else ""
                raise InputError(f"Trait {first!r} cannot be analysed. {self.failures[first]}{rest}") from None
        finally:
            for what in take_unconverged():
                self._journal.warn(
                    f"Trait {some_of(traits)}: {what} reached its limit on iterations, so the result is approximate."
                )

    def for_each(
        self,
        host: Host,
        analyse: Callable[[Cohort, str], None],
        skip: Container[str] = (),
        may_be_empty: bool = False,
        save: Callable[[], None] = lambda: None,
    ) -> None:
        """`save` is called after each trait, once all its warnings are in."""

        def analyse_all(cohort: Cohort, traits: list[str]) -> None:
            for trait in traits:
                with self.guard([trait]):
                    analyse(cohort, trait)
                save()

        for rows, members in self.groups:
            if traits := [trait for trait in members if trait not in skip]:
                with self.guard(traits):
                    # No name holds the cohort, so its genotypes are freed before the next one's are read.
                    analyse_all(open_cohort(self._inputs, rows, traits, host, self._journal, may_be_empty), traits)
        self.report_failures()

    def report_failures(self) -> None:
        for trait, reason in self.failures.items():
            self._journal.alert("Error", f"Trait {trait!r} failed. {reason}")
