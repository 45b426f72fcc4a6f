"""Where a run's inputs come from."""

import pyarrow as pa

from bits_cli.arrays import Floats
from bits_cli.inputs.covariates import Covariate
from bits_cli.options import GenotypeOptions, TableOptions
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.formats import read_genotypes
from bits_cli.readers.kinship.reader import KinshipFile
from bits_cli.tables.reader import TableReader
from bits_cli.tables.words import Words


class Sources:
    """The files that the options name. A subclass may have some of the inputs at hand instead."""

    model: pa.Table | None = None  # The weights of a prediction.

    @property
    def are_in_memory(self) -> bool:
        return False

    def read_genotypes(self, options: GenotypeOptions, context: Context) -> Genotypes:
        return read_genotypes(options, context)

    def traits(self, options: TableOptions, reader: TableReader) -> tuple[dict[str, Floats] | None, dict[str, Words]]:
        """With the words that some were coded from. None leaves them to the tables."""
        return None, {}

    def covariates(self, options: TableOptions, reader: TableReader) -> list[Covariate]:
        """Beside those of the tables."""
        return []

    def kinship(self, context: Context) -> KinshipFile | None:
        return None
