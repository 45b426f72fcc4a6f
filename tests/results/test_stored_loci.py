"""Results of `bits loci` 0.2.0 still open, report and predict. The folder is never regenerated.

Its data are synthetic, and each table's provenance has the command that made it.
"""

import base64
import re
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.missing_calls import assert_bounds_as_stored

STORED = Path(__file__).parent / "loci-0.2.0"
TABLES = [
    *(f"linear.{name}" for name in ("loci", "credible", "classes", "weights", "predictions", "scan")),
    *(f"logistic.{name}" for name in ("loci", "credible", "classes", "weights", "predictions")),
]


@pytest.fixture(autouse=True)
def stored(in_own_folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def rows_of(name):
    return pq.ParquetFile(STORED / f"{name}.parquet").read().to_pylist()


@pytest.mark.parametrize("name", TABLES)
def test_a_stored_table_is_shown(bits, name):
    run = bits("show", f"{name}.parquet")
    assert run.code == 0, run.err
    header, *lines = (line.split("\t") for line in run.out.splitlines())
    assert lines
    for line, row in zip(lines, rows_of(name), strict=True):
        shown = dict(zip(header, line, strict=True))
        assert set(row) <= set(shown)
        for column, value in row.items():
            if isinstance(value, str):
                assert shown[column] == value
            elif type(value) in (int, float):
                assert float(shown[column]) == pytest.approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("model", "leads", "plots"),
    [("linear", ["snp55"], ["Manhattan plot", "QQ plot"]), ("logistic", ["snp74", "snp78"], ["Manhattan plot"])],
)
def test_stored_loci_are_reported(bits, model, leads, plots):
    run = bits("report", model)
    assert run.code == 0, run.err
    page = Path(f"{model}.html").read_text(encoding="utf-8")

    figures = re.findall(r'<img alt="([^"]*)" src="data:image/png;base64,([^"]*)"', page)
    assert [text for text, _ in figures] == plots + ["The region, and the effect of each of its loci"] * len(leads)
    assert all(base64.b64decode(png).startswith(b"\x89PNG") for _, png in figures)

    listed = [set(re.findall(r"<td[^>]*>(.*?)</td>", line)) for line in re.findall(r"<tr>(.*?)</tr>", page)]
    loci = rows_of(f"{model}.loci")
    assert [row["snp"] for row in loci] == leads
    for row in loci:
        values = {f"{row[name]:.3g}" for name in ("probability", "effect", "neg_log10_p")}
        values |= {f"{row[name]:.2g}" for name in ("se", "variance_explained")}
        assert any({row["snp"], f"{row['pos']:,}", *values} <= cells for cells in listed)
        assert f"Locus {row['locus']}: {row['snp']}" in page
    for member in rows_of(f"{model}.credible"):
        assert f"{member['snp']} ({member['pip']:.2f})" in page


@pytest.mark.parametrize(("model", "scale"), [("linear", "original"), ("logistic", "probability")])
def test_stored_loci_predict_as_they_did(bits, model, scale):
    run = bits("predict", "--model", model, "--bfile", "new", "--covar", "covar.tsv")
    old = rows_of(f"{model}.predictions")
    assert [row["scale"] for row in old] == [scale] * 40
    for column in ("trait", "iid", "scale"):
        assert run.column("predictions", column) == [row[column] for row in old]
    assert run.column("predictions", "prediction") == pytest.approx([row["prediction"] for row in old], abs=1e-9)
    for column in ("lower", "upper"):
        found, stored = run.column("predictions", column), [row[column] for row in old]
        assert_bounds_as_stored(found, stored, column, "new", f"{model}.weights.parquet", 1e-9)
