"""The columns of every Parquet file. Once released, a column keeps its name, type and meaning."""

import pyarrow as pa

FORMAT_VERSION = 1

_TEXT, _WHOLE, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()
_MARKER = [("trait", _TEXT), ("snp", _TEXT), ("marker_index", _WHOLE), ("chrom", _TEXT), ("pos", _WHOLE)]
_ALLELES = [("effect_allele", _TEXT), ("other_allele", _TEXT), ("effect_allele_freq", _REAL)]

SCREENED = pa.schema([*_MARKER, *_ALLELES, ("n", _WHOLE), ("best_step", _WHOLE), ("lambdas", pa.list_(_TEXT))])
TRACE = pa.schema(
    [
        ("trait", _TEXT),
        ("lambda_expr", _TEXT),
        ("lambda", _REAL),
        ("step", _WHOLE),
        ("snp", _TEXT),
        ("marker_index", _WHOLE),
        ("log_posterior", _REAL),
        ("kept", _FLAG),
        ("effect", _REAL),
        ("variance_explained", _REAL),
    ]
)
PROXIES = pa.schema(
    [
        ("trait", _TEXT),
        ("snp", _TEXT),
        ("proxy", _TEXT),
        ("chrom", _TEXT),
        ("pos", _WHOLE),
        ("r2", _REAL),
        ("marker_index", _WHOLE),
        ("proxy_index", _WHOLE),
    ]
)
# What `bits predict` needs to know about a marker; see `model.refine.averaging`.
PREDICTOR = pa.struct(
    [
        ("mean", _REAL),
        ("slope", _REAL),
        ("group", _WHOLE),
        ("share", _REAL),
        ("effect", _REAL),
        ("baseline", pa.list_(_REAL)),
        ("own_moment", _REAL),
        ("core_moments", pa.list_(_REAL)),
        ("spread_moment", _REAL),
    ]
)
REFINED = pa.schema(
    [*_MARKER, ("pip", _REAL), ("in_map", _FLAG), ("effect", _REAL), *_ALLELES, ("predictor", PREDICTOR)]
)
MODELS = pa.schema(
    [
        ("trait", _TEXT),
        ("rank", _WHOLE),
        ("size", _WHOLE),
        ("log_posterior", _REAL),
        ("weight", _REAL),
        ("equivalents", _REAL),
        ("snps", pa.list_(_TEXT)),
        ("marker_indices", pa.list_(_WHOLE)),
    ]
)
PREDICTIONS = pa.schema(
    [
        ("trait", _TEXT),
        ("fid", _TEXT),
        ("iid", _TEXT),
        ("prediction", _REAL),
        ("lower", _REAL),
        ("upper", _REAL),
        ("scale", _TEXT),
    ]
)
CV = pa.schema(
    [
        ("trait", _TEXT),
        ("split", _WHOLE),
        ("method", _TEXT),
        ("estimator", _TEXT),
        ("model_size", _WHOLE),
        ("correlation", _REAL),
        ("mspe", _REAL),
        ("n_train", _WHOLE),
        ("n_test", _WHOLE),
        ("auc", _REAL),
        ("log_loss", _REAL),
    ]
)
STUDY = pa.schema(
    [
        ("n", _WHOLE),
        ("p", _WHOLE),
        ("design", _TEXT),
        ("method", _TEXT),
        ("replicates", _WHOLE),
        ("tpr", _REAL),
        ("tpr_se", _REAL),
        ("median_size", _REAL),
        ("pmc", _REAL),
        ("pmc_se", _REAL),
    ]
)
DETECTION = pa.schema(
    [
        ("design", _TEXT),
        ("method", _TEXT),
        ("effect_above", _REAL),
        ("effect_up_to", _REAL),
        ("markers", _WHOLE),
        ("detected", _REAL),
    ]
)
LOCI = pa.schema(
    [
        *_MARKER,
        *_ALLELES,
        ("locus", _WHOLE),
        ("probability", _REAL),
        ("effect", _REAL),
        ("se", _REAL),
        ("p_value", _REAL),
        ("neg_log10_p", _REAL),
        ("variance_explained", _REAL),
        ("set_size", _WHOLE),
        ("set_start", _WHOLE),
        ("set_end", _WHOLE),
        ("n", _WHOLE),
        ("region", _WHOLE),
        ("region_start", _WHOLE),
        ("region_end", _WHOLE),
        ("is_placed", _FLAG),
        ("p_heterogeneity", _REAL),
    ]
)
EFFECTS = pa.schema(
    [
        ("trait", _TEXT),
        ("locus", _WHOLE),
        ("snp", _TEXT),
        ("effect_allele", _TEXT),
        *((name, _REAL) for name in ("effect", "se", "p_value", "neg_log10_p", "trait_sd")),
    ]
)
GENES = pa.schema(
    [
        ("trait", _TEXT),
        ("locus", _WHOLE),
        *((name, _TEXT) for name in ("gene_id", "name", "chrom")),
        ("start", _WHOLE),
        ("end", _WHOLE),
        ("strand", _TEXT),
        ("distance", _WHOLE),
        ("pip", _REAL),
        ("description", _TEXT),
    ]
)
LD = pa.schema(
    [("trait", _TEXT), *((name, _WHOLE) for name in ("region", "marker_index", "pos", "locus")), ("r2", _REAL)]
)
CREDIBLE = pa.schema([*_MARKER, *_ALLELES, ("locus", _WHOLE), ("pip", _REAL), ("r2", _REAL)])
WEIGHTS = pa.schema(
    [*_MARKER, *_ALLELES, ("mean", _REAL), ("weight", _REAL), ("error_unit", _REAL), ("errors", pa.list_(pa.int8()))]
)
CLASSES = pa.schema(
    [
        ("trait", _TEXT),
        ("locus", _WHOLE),
        ("copies", _REAL),
        ("samples", _WHOLE),
        *((name, _REAL) for name in ("mean", "q05", "q25", "median", "q75", "q95")),
    ]
)
SCAN = pa.schema(
    [*_MARKER, *_ALLELES, *((name, _REAL) for name in ("effect", "se", "p_value", "neg_log10_p")), ("is_exact", _FLAG)]
)
