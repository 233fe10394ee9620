"""One command's settings, and its Spark, which starts only if it is needed."""

from __future__ import annotations

import glob
import os
import re
import tempfile
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING

from cagm_spark.commands.warm_up import compiling_ahead
from cagm_spark.config.settings import Settings
from cagm_spark.output.boundary import need_outside
from cagm_spark.output.folder import OutputFolder
from cagm_spark.output.ledger import Ledger
from cagm_spark.runtime.console import silence_query_loggers
from cagm_spark.runtime.events import active_session, log
from cagm_spark.runtime.progress import watching
from cagm_spark.runtime.spark import deployment, scratch, session
from cagm_spark.runtime.storage.base import LocalStorage, Storage, scheme_of
from cagm_spark.runtime.storage.choose import storage_for

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SMALL_BYTES = {"model": 1 << 20, "edges": 16 << 20}  # a few million edges
_PLAIN = re.compile(r"[^=]*\.parquet")  # not partitioned by a column


class Run(ExitStack):
    def __init__(self, settings: Settings, spark: SparkSession | None = None) -> None:
        super().__init__()
        self.settings = settings
        self.preload: Sequence[str] = ()
        self.compile_ahead = False
        self.arrays_only = False
        """Whether Spark only carries arrays between reading and writing. GraphFrames does more."""
        self._spark, self._prepared = spark, False
        self._releases: list[str] = []
        self._master, self._conf = settings.get("master"), settings.get("conf", {})
        for parent in {None, *session.local_dirs(self._conf)}:
            scratch.sweep(parent)

    @property
    def spark(self) -> SparkSession:
        if self._spark is None:
            self._check_working_folders()
            started = session.spark_session(self._master, self._conf, self._light(), self.preload)
            self._spark = self.enter_context(started)
            if self.compile_ahead:
                self.enter_context(compiling_ahead(self._spark))
            if not self.settings.get("verbose"):
                silence_query_loggers()
        if not self._prepared:
            from cagm_spark.runtime.spark import caching, sending

            self._prepared = True
            self._check_working_folders()
            self.enter_context(watching(self._spark))
            self.callback(sending.drop_unused, self._spark)
            place, output = self.settings.get("scratch"), self.settings.get("output")
            self.enter_context(caching.kept_in(self._spark, place, self.qualified(output)))
        return self._spark

    def _check_working_folders(self) -> None:
        """Spark's working files hold the confidential graph, and its event log holds counts."""
        conf = self._conf | (deployment.folder_settings(self._spark) if self._spark else {})
        for folder in session.local_dirs(conf) or [tempfile.gettempdir()]:
            need_outside(LocalStorage(), folder, "Spark's working folder", *self._releases)
        if self._spark is None:
            return
        place = self.settings.get("scratch", "")
        others = {
            "Spark's event log": conf.get("spark.eventLog.dir"),
            "the scratch folder": not place.startswith("table:") and place,
        }
        for what, path in others.items():
            if path:
                need_outside(storage_for(self._spark, path), path, what, *self._releases)

    def _light(self) -> bool:
        """Whether the JVM will handle few rows one by one. This changes only the running time.

        That is so for a small local input, and for local Parquet, which Arrow reads and writes.
        """
        get, master = self.settings.get, self._master or self._conf.get("spark.master", "local")
        local = master.split("[")[0] == "local" and scheme_of(get("output") or "") in ("", "file")
        parquet = get("output_format", "parquet") == "parquet" and not get("strict")
        direct = self.arrays_only and local and parquet
        for name, limit in SMALL_BYTES.items():
            if source := get(name):
                paths = glob.glob(source) + glob.glob(os.path.join(source, "**"), recursive=True)
                sizes = {path: os.path.getsize(path) for path in filter(os.path.isfile, paths)}
                rest = (n for path, n in sizes.items() if not (direct and _PLAIN.fullmatch(path)))
                return any(sizes.values()) and sum(rest) < limit
        return True  # the graph is made up

    def storage(self, path: str) -> Storage:
        local = scheme_of(path) in ("", "file")
        if local and not self._spark and session.plain_paths_are_local(self._master, self._conf):
            return LocalStorage()
        return storage_for(self.spark, path)

    def qualified(self, path: str | None) -> str | None:
        return path if path is None or scheme_of(path) else self.storage(path).qualified(path)

    def output(self) -> AbstractContextManager[OutputFolder]:
        path = self.settings.need("output")
        folder = OutputFolder(self.storage(path), path)
        self._releases = [folder.path, folder.storage.resolved(path)]
        self._check_working_folders()
        return folder.held()

    def ledger_storage(self, path: str) -> Storage:
        """Only the driver opens a ledger, so a file: URI takes the same lock as a plain path."""
        return LocalStorage() if scheme_of(path) == "file" else self.storage(path)

    def ledger(self) -> Ledger | None:
        """The ledger that a fit is charged to."""
        if not (path := self.settings.get("ledger")):
            return None
        budget, must_exist = self.settings.get("budget"), self.settings.get("require_ledger", False)
        ledger = Ledger(self.ledger_storage(path), path, budget, must_exist)
        need_outside(ledger.storage, path, "the ledger", *self._releases)
        spark = self._spark or active_session()
        if ledger.storage.local and spark and deployment.driver_is_in_the_cluster(spark):
            log.warning(
                "%s is on the driver's disk, and in cluster deploy mode that disk may go with the "
                "driver, so that the next run starts again at zero. Keep the ledger on HDFS, an "
                "object store or a lasting mount, and pass --require-ledger",
                ledger.path,
            )
        return ledger
