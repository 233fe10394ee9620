"""Hold a column's counts of missing and unlisted values against its declaration."""

from __future__ import annotations

import numpy as np

from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Column
from cagm_spark.runtime.events import log


def check_misfits(column: Column, counts: np.ndarray, source: str) -> None:
    """Refuse what the declaration forbids, and warn if it suits few values. No count is logged."""
    (total, missing, unlisted), where = counts, f"{source}: column {column.name!r}"
    if missing and not column.nullable:
        raise CagmError(f"{where} has a missing value, but is declared with nullable = false")
    if unlisted and column.kind == "flag":
        raise CagmError(f"{where} is declared a flag, but has a value beside {column.values}")
    if unlisted and not column.nullable and column.values[column.other] is None:
        raise CagmError(
            f"{where} has a value that is not listed, which would come back missing in spite of "
            "nullable = false; list it, or declare a number for it with other = ..."
        )
    if total and (2 * unlisted > total - missing or missing == total):
        fault = "no values" if missing == total else "mostly values that its declaration leaves out"
        if unlisted and column.kind == "number":
            fault += ": beyond its ends, or fractions where a range like [0.0, 1.0] is needed"
        log.warning("%s has %s; `cagm inspect` counts them", where, fault)
