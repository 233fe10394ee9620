"""The Spark that a command runs on: the one that is there, or a new one sized to the machine."""

from __future__ import annotations

import importlib
import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cagm_spark.errors import CagmError
from cagm_spark.runtime import machine
from cagm_spark.runtime.events import active_session, log, stage
from cagm_spark.runtime.failures import FAILED
from cagm_spark.runtime.spark import scratch, tuning
from cagm_spark.runtime.spark.java import java_environment
from cagm_spark.runtime.spark.quiet import LOG_LEVEL, quiet

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

APP_NAME = "cagm"
_JAVA_OPTIONS = "spark.driver.extraJavaOptions"
_MISTAKE = r"(?i)master (url|must)|illegal.?argument|invalid|unrecognized|NumberFormat|CONF_DIR"


class _UnavailableError(CagmError):
    """Spark may start on another try."""

    exit_code = FAILED


def _submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _remote(master: str | None, conf: Mapping[str, str]) -> str | None:
    if master:
        return master if master.startswith("sc://") else None
    return conf.get("spark.remote") or os.environ.get("SPARK_REMOTE")


def plain_paths_are_local(master: str | None, conf: Mapping[str, str]) -> bool:
    """Whether it is known, without asking Spark, that its default file system is this machine's."""
    configured = any(name in os.environ for name in ("HADOOP_CONF_DIR", "SPARK_CONF_DIR"))
    elsewhere = active_session() or _submitted() or master == "yarn"
    return not (configured or elsewhere or "spark.hadoop.fs.defaultFS" in conf)


def local_dirs(conf: Mapping[str, str]) -> list[str]:
    """Where the user wants Spark's working files; empty for the system's temporary folder."""
    chosen = conf.get("spark.local.dir") or os.environ.get("SPARK_LOCAL_DIRS", "")
    return [folder for folder in chosen.split(",") if folder]


@contextmanager
def spark_session(
    master: str | None = None,
    conf: Mapping[str, str] | None = None,
    light: bool = False,
    preload: Sequence[str] = (),
) -> Iterator[SparkSession]:
    """A session, stopped on exit unless it was there before.

    A new JVM is tuned for little work on rows if `light`, and the `preload` modules are imported
    while it starts.
    """
    conf = dict(conf or {})
    if existing := active_session():
        if master or conf:
            log.warning("Spark is already running, so --master and --conf are ignored")
        yield existing
        return
    with ExitStack() as stack:
        with stage("start Spark"):
            if url := _remote(master, conf):
                spark = stack.enter_context(_connected(url, conf))
            elif _submitted():
                spark = stack.enter_context(_under_spark_submit(master, conf))
            else:
                spark = stack.enter_context(_launched(master, conf, light, preload))
        yield spark


@contextmanager
def _session(conf: Mapping[str, str]) -> Iterator[SparkSession]:
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    interrupt = signal.getsignal(signal.SIGINT)
    try:
        spark = SparkSession.Builder().config(map=dict(conf)).getOrCreate()
    except (Py4JJavaError, PySparkException) as error:
        cause = error.java_exception.toString() if isinstance(error, Py4JJavaError) else error
        raise _not_started(str(cause)) from None
    with suppress(ValueError, TypeError):  # PySpark's handler calls Java from within a Java call
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield spark
    finally:
        with suppress(Exception):  # a dead JVM must not hide the error that it caused
            spark.stop()


def _not_started(cause: str) -> CagmError:
    lines = [line.strip() for line in cause.splitlines() if line.strip()]
    faults = [line for line in lines if re.search("Exception|Error|Invalid|Unrecognized", line)]
    first = (faults or lines or ["it gave no reason"])[0]
    kind = CagmError if re.search(_MISTAKE, cause) else _UnavailableError
    return kind(f"Spark did not start: {first[:500].rstrip('.')}. Check --master and --conf")


@contextmanager
def _connected(url: str, conf: dict[str, str]) -> Iterator[SparkSession]:
    try:
        import grpc  # noqa: F401
    except ImportError:
        raise CagmError("Spark Connect needs its client: pip install 'pyspark[connect]'") from None
    with _session({**conf, "spark.remote": url}) as spark:
        yield spark


def _unset(wanted: Mapping[str, str]) -> dict[str, str]:
    """Those of the properties that the running JVM was not started with."""
    from pyspark import SparkConf

    given = SparkConf()
    return {key: value for key, value in wanted.items() if not given.contains(key)}


@contextmanager
def _under_spark_submit(master: str | None, conf: dict[str, str]) -> Iterator[SparkSession]:
    """What spark-submit was given stands; `conf` and a quiet log fill what it left open."""
    from pyspark import SparkContext

    SparkContext._ensure_initialized()
    if master:
        log.warning("spark-submit has chosen the master, so --master is ignored")
    with scratch.scratch_folder() as folder, _session(quiet(_unset(conf))) as spark:
        context: Any = spark.sparkContext
        blocks = context._jsc.sc().env().blockManager().diskBlockManager().localDirs()
        scratch.adopt(folder, [*(each.getPath() for each in blocks), context._temp_dir])
        yield spark


@contextmanager
def _launched(
    master: str | None, conf: dict[str, str], light: bool, preload: Sequence[str]
) -> Iterator[SparkSession]:
    import pyspark

    master = master or conf.get("spark.master") or "local[*]"
    with ExitStack() as stack:
        parents: list[str | None] = [*local_dirs(conf)] or [None]
        folders = [stack.enter_context(scratch.scratch_folder(parent)) for parent in parents]
        home = folders[0]
        variables = java_environment(pyspark.__version__, home)
        variables["SPARK_LOCAL_DIRS"] = ",".join(map(str, folders))
        settings = {
            "spark.app.name": APP_NAME,
            "spark.driver.memory": f"{machine.heap_mebibytes(machine.memory_bytes())}m",
            "spark.driver.maxResultSize": "0",
            "spark.ui.showConsoleProgress": "false",
            "spark.python.sql.dataFrameDebugging.enabled": "false",
        }
        if re.match(r"local|spark://(127\.0\.0\.1|localhost):", master):
            chosen = None if master.startswith("local") else os.environ.get("PYSPARK_PYTHON")
            variables |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": chosen or sys.executable}
            settings["spark.hadoop.fs.s3a.buffer.dir"] = str(home / "s3a")
            settings |= _local_settings()
            if master.startswith("local") and tuning.workers_find_the_package():
                settings["spark.python.daemon.module"] = tuning.DAEMON
        settings |= {**conf, "spark.master": master}
        plain = f"{_java_options(home, light)} {conf.get(_JAVA_OPTIONS, '')}"
        settings[_JAVA_OPTIONS] = " ".join([*tuning.memory_options(machine.cores()), plain])
        stack.enter_context(_environment(variables))
        output = None if LOG_LEVEL in conf else home / "jvm.log"
        try:
            stack.enter_context(_jvm(settings, output))
        except CagmError:  # an old Java, or the user has chosen another collector somewhere
            settings[_JAVA_OPTIONS] = plain
            stack.enter_context(_jvm(settings, output))
        with ThreadPoolExecutor(1) as pool:  # a failed import fails again where it is needed
            for module in preload:
                pool.submit(importlib.import_module, module)
            spark = stack.enter_context(_session(quiet(_unset(tuning.defaults(light)) | settings)))
        yield spark


def _local_settings() -> dict[str, str]:
    return {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": str(max(16, 4 * machine.cores())),
        "spark.executorEnv.GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # fewer page faults
        "spark.sql.artifact.isolation.enabled": "false",  # one session: spare it a class loader
    }


def _java_options(home: Path, light: bool) -> str:
    quiet = Path(__file__).with_name("quiet.properties")
    options = [
        f"-Djava.io.tmpdir={home}",
        f"-Dlog4j2.configurationFile={quiet.as_uri()}",
        f"-XX:ErrorFile={home}/crash.log",
        "-XX:-UsePerfData",
        *tuning.compiler_options(light),
    ]
    return shlex.join(options)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _jvm(settings: Mapping[str, str], output: Path | None) -> Iterator[None]:
    """Spark's JVM, with all that it and its workers print sent to `output`. Gone on exit."""
    from pyspark import SparkConf, SparkContext
    from pyspark.errors import PySparkRuntimeError
    from pyspark.java_gateway import launch_gateway

    with ExitStack() as stack:
        stream = stack.enter_context(output.open("wb")) if output else 2
        try:
            gateway = launch_gateway(
                SparkConf(loadDefaults=False).setAll(list(settings.items())),
                {"stdout": stream, "stderr": subprocess.STDOUT},
            )
        except PySparkRuntimeError:
            raise _not_started(output.read_text(errors="replace") if output else "") from None
    SparkContext._ensure_initialized(gateway=gateway)
    try:
        yield
    finally:
        gateway.close()
        gateway.proc.kill()  # Spark has stopped, and its files are in the scratch folders
        gateway.proc.wait()
        SparkContext._gateway = SparkContext._jvm = None
