"""Draft attribute declarations from the data, for the owner to review."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cagm_spark.confidential.read.attributes import inferred_column, split_members
from cagm_spark.confidential.read.cells import as_text, is_missing
from cagm_spark.confidential.read.encode import as_numbers
from cagm_spark.confidential.read.lenient import vertex_source
from cagm_spark.confidential.read.numbers import Spelling
from cagm_spark.confidential.read.rows.table import column_of, plain_type
from cagm_spark.confidential.read.sources import GRAPH_FORMATS, Source
from cagm_spark.confidential.read.vertices import id_column
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

COMMON = 5  # a value is drafted only if this many vertices have it
MOST_VALUES = 20
_TRACKED = 500  # the most frequent values of each block
_PERSONAL = r"(?i)(^|[^a-z])(first|last|full|sur|user|nick)?_?(name|e?mail|phone|address|ssn)$"
_HEADER = f"""\
# A draft made from the confidential data. Review it before you use it: all that is declared here
# is published with the model. Keep only the values and bins that you would have listed without
# seeing the data. Values that fewer than {COMMON} vertices have are not listed. A number beyond
# its bins counts as the nearest end, so widen them to the limits that you would expect.
# It names no input: pass --edges and --vertices beside --config, or add those two keys below.

numbers = "spread"  # a number comes back within its bin, not as the bin's lower edge
"""


@dataclass(frozen=True)
class _Profile:
    """One column of one block."""

    filled: int
    counts: dict[str, int]
    numbers: np.ndarray | None
    """Evenly spaced order statistics, if every value is a number."""
    listed: bool
    seconds: np.ndarray | None
    """The same, if every value is a date."""


def _profile(block: pa.Table, spelling: Spelling) -> list[_Profile]:
    profiles = []
    for at in range(block.num_columns):
        values = column_of(block, at)
        listed = pa.types.is_list(values.type)
        try:
            texts = split_members(values, ";", "")[1] if listed else as_text(values, "")
        except CagmError:
            texts = pa.array([], pa.string())
        texts = texts.filter(pc.invert(is_missing(texts)))
        counted = texts.value_counts()
        top = counted.take(pc.array_sort_indices(counted.field(1), order="descending")[:_TRACKED])
        numbers = seconds = None
        with suppress(CagmError):
            spelling.numbers(texts[:1], "")  # most columns fail at once
            numbers = np.sort(as_numbers(spelling.numbers(texts, "")))[:: 1 + len(block) // 1000]
        with suppress(CagmError):
            spelling.dates(texts[:1], "")
            seconds = np.sort(as_numbers(spelling.dates(texts, "")))[:: 1 + len(block) // 1000]
        counts = dict(zip(top.field(0).to_pylist(), top.field(1).to_pylist(), strict=True))
        profiles.append(_Profile(len(texts), counts, numbers, listed, seconds))
    return profiles


def suggest_config(spark: SparkSession, source: str | DataFrame, options: ReadOptions) -> str:
    """TOML that declares each column of a vertex table or a graph file."""
    if options.format in GRAPH_FORMATS:
        table = Source(spark, source, "the vertex DataFrame", options).table(edges=False)
    else:
        table = vertex_source(spark, source, options).table(edges=False)
    key = id_column(table, options.id)
    folded = Counter(name.casefold() for name in table.columns)
    picked = [
        at
        for at, name in enumerate(table.columns)
        if at != key and name.lower() not in ("", "id") and folded[name.casefold()] == 1
    ]
    if len(picked) > options.max_attributes:
        raise CagmError(f"{table.name} has more columns than max_attributes; raise that setting")
    if not picked:
        return "# The vertices have no columns to declare.\n"
    blocks = table.scan(
        picked,
        partial(_profile, spelling=Spelling(options.decimal, table.delimiter, options.date_order)),
    )
    sections = [_HEADER]
    for at, place in enumerate(picked):
        name, kind = table.columns[place], table.types[place]
        lines = _draft(name, kind and plain_type(kind), [block[at] for block in blocks])
        bare = re.fullmatch(r"[A-Za-z0-9_-]+", name)
        sections.append("\n".join([f"[attributes.{name if bare else _toml(name)}]", *lines, ""]))
    return "\n".join(sections)


def _draft(name: str, kind: pa.DataType | None, profiles: list[_Profile]) -> list[str]:
    counts: Counter[str] = Counter()
    for profile in profiles:
        counts.update(profile.counts)
    filled = sum(profile.filled for profile in profiles)
    listed = any(profile.listed for profile in profiles)
    if not listed and (flag := inferred_column(name, kind, set(counts))):
        spelt = [] if flag.values == (0, 1) and flag.dtype != "bool" else [flag.values]
        return ['kind = "flag"', *(f"values = {_toml(values)}" for values in spelt)]
    if not filled:
        return ['kind = "ignore"  # it has no values that can be read']
    if re.search(_PERSONAL, name) or re.search(r"(?i:(^|[^a-z])id)$|[a-z]I[dD]$", name):
        return ['kind = "ignore"  # it looks like an identifier']

    dates = [profile.seconds for profile in profiles if profile.seconds is not None]
    if len(dates) == len(profiles) and not listed:
        years = np.quantile(np.concatenate(dates), [0.01, 0.99]).astype("M8[s]").astype("M8[Y]")
        timed = any(":" in value for value in counts)
        low, high = years
        start, end = ("T00:00:00", "T23:59:59") if timed else ("", "")
        return ['kind = "date"', f"range = [{low}-01-01{start}, {high}-12-31{end}]"]

    samples = [profile.numbers for profile in profiles if profile.numbers is not None]
    numeric = len(samples) == len(profiles) and not listed
    coded = any(re.match(r"0\d", value) for value in counts)  # postcodes and the like
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", value) for value in counts)
    if numeric and not coded and (len(counts) > 8 or not whole):
        bins = _bins(np.concatenate(samples), whole)
        if len(bins) > 1:
            return ['kind = "number"', f"bins = {_toml(bins)}"]

    separator = ";"
    if not listed:
        parted = {mark: sum(n for v, n in counts.items() if mark in v) for mark in ";|"}
        separator = max(parted, key=parted.__getitem__)
        if listed := parted[separator] * 10 >= filled:
            whole_values, counts = counts, Counter()
            for value, count in whole_values.items():
                counts.update({member.strip(): count for member in value.split(separator)})
    usable = Counter({v: n for v, n in counts.items() if v and not (listed and separator in v)})
    common = {value: n for value, n in usable.most_common(MOST_VALUES) if n >= COMMON}
    if sum(common.values()) * 2 < filled:
        return ['kind = "ignore"  # most of its values are rare']
    values = _toml(sorted(map(int, common)) if whole and not listed else sorted(common))
    if listed:
        return ['kind = "multi"', f"values = {values}", f"separator = {_toml(separator)}"]
    return ['kind = "category"', f"values = {values}"]


def _bins(numbers: np.ndarray, whole: bool) -> list[float]:
    """About five bins with round edges. They leave out the extremes, which are individuals'."""
    numbers = numbers[np.abs(numbers) < 1e15]
    low, high = np.quantile(numbers, [0.05, 0.95]) if numbers.size else (0, 0)
    if low == high and len(np.unique(others := numbers[numbers != low])) > 2 * COMMON:
        low, high = np.sort(np.r_[low, np.quantile(others, [0.2, 0.8])])[::2]  # such as mostly 0
    if high - low < 1e-9:
        return []
    power = math.floor(math.log10((high - low) / 5))
    step = next(s * 10**power for s in (1, 2, 5, 10) if s * 10**power >= (high - low) / 5)
    step = max(1, round(step)) if whole or step >= 1 else step
    edges = range(math.floor(low / step), math.ceil(high / step) + 1)
    rounded: list[float] = sorted({round(edge * step, max(0, -power)) for edge in edges})
    return rounded if whole else [float(edge) for edge in rounded]  # which declares the type


def _toml(value: object) -> str:
    """JSON's values are TOML's too, once unprintable characters are escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
