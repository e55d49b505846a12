"""From a regression's arguments to its coding, its design, its strata and its clusters."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.labels import Grouping, grouping
from npmle.problems.survival.regression.covariates.coding import Coding, columns_of
from npmle.problems.survival.regression.covariates.formula import FormulaCoding
from npmle.problems.survival.rows.observations import Observations


class CodedRows(NamedTuple):
    coding: Coding
    values: Floats
    """A row for each coefficient, and a column for each of the user's rows."""
    strata: Grouping | None
    clusters: Grouping | None
    labels: Any
    """The pandas index of the rows, if they came with one."""


def coded_rows(
    rows: Observations,
    covariates: Any,
    *,
    strata: Any,
    cluster: Any = None,
    reference: Mapping[str, Any] | None = None,
    formula: str | None = None,
    is_penalised: bool = False,
) -> CodedRows:
    columns.check_aligned(response=columns.Labelled(rows.labels), covariates=covariates)
    labels = columns.index_of(covariates) if rows.labels is None else rows.labels
    covariates, strata, cluster = _take_out(covariates, strata, cluster, formula is not None)

    if isinstance(formula, str) and formula.strip(" ~") == "1":
        covariates = None
        formula = None
    if formula is None:
        coding = Coding(covariates, reference, is_penalised)
    else:
        coding = FormulaCoding(covariates, reference, formula, is_penalised)

    by_stratum = _grouping_of(strata, "strata", rows, labels)
    by_cluster = _grouping_of(cluster, "cluster", rows, labels)
    values = coding.encode_fitted(covariates, None if by_stratum is None else by_stratum.codes)
    if not coding.names:
        values = np.empty((0, len(rows.left)))
    columns.check_lengths(response=rows.left, covariates=values.T)
    _warn_of_the_response(rows, covariates, coding)
    return CodedRows(coding, values, by_stratum, by_cluster, labels)


def _take_out(table: Any, strata: Any, cluster: Any, has_formula: bool) -> tuple[Any, Any, Any]:
    """`strata` and `cluster` may name columns of the table. Only a formula can still use those."""
    names = [option for option in (strata, cluster) if isinstance(option, str)]
    if not names:
        return table, strata, cluster
    by_name = columns_of(table).by_name
    if absent := [name for name in names if name not in by_name]:
        listed = list(by_name)[:20]
        raise DataError(f"the covariates have no column {absent[0]!r}; they are {listed}")

    if isinstance(strata, str):
        strata = by_name[strata]
    if isinstance(cluster, str):
        cluster = by_name[cluster]
    if not has_formula:
        by_name = {name: column for name, column in by_name.items() if name not in names}
    return by_name, strata, cluster


def _grouping_of(option: Any, name: str, rows: Observations, labels: Any) -> Grouping | None:
    return None if option is None else grouping(option, name, rows.left, labels)


def _warn_of_the_response(rows: Observations, covariates: Any, coding: Coding) -> None:
    """A term such as `arm:log(time)` looks like an effect that changes with time, and is none."""
    for name, column in columns_of(covariates).by_name.items():
        is_numeric_covariate = name in coding.levels and coding.levels[name] is None
        if not is_numeric_covariate:
            continue
        values = columns.as_array(column, name)
        if values[0] not in (rows.left[0], rows.right[0]):  # which usually saves a pass
            continue
        if np.all((values == rows.left) | (values == rows.right)):
            warnings.warn(
                f"the covariate {name!r} is the follow-up time itself, which is not known "
                "until the end, so the fit is biased. For an effect that changes with time, "
                "cut the rows into periods, each with its entry",
                stacklevel=5,
            )
