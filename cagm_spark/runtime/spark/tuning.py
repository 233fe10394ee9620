"""Settings for a Spark that the command starts itself. They change speed and nothing else."""

from __future__ import annotations

import subprocess
import sys

DAEMON = "cagm_spark.runtime.spark.daemon"
FEW_CORES = 4
_SMALL_MACHINE = (
    "-XX:+UseSerialGC",
    "-XX:NewRatio=15",
    "-XX:PretenureSizeThreshold=2m",  # blocks are not worth copying between young spaces
    "-XX:InitialRAMPercentage=6.0",  # growing from less would take many full collections
    "-XX:MetaspaceSize=256m",  # and so would loading Spark's classes
)
_LIGHT = (
    "-XX:TieredStopAtLevel=1",  # the optimising compiler would take longer than it saves
    "-XX:ReservedCodeCacheSize=256m",  # the line above would leave 48 MB, which Spark fills
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",  # checking Spark's own classes slows its start
)
_HEAVY = (  # optimise the loops over rows, but not the far larger code that plans a query
    "-XX:Tier4InvocationThreshold=200000",
    "-XX:Tier4MinInvocationThreshold=100000",
    "-XX:Tier4CompileThreshold=300000",
    "-XX:Tier4BackEdgeThreshold=1000000",
)


def compiler_options(light: bool) -> tuple[str, ...]:
    """How a JVM should compile, if it is `light` on work with rows or not."""
    return _LIGHT if light else _HEAVY


def memory_options(cores: int) -> tuple[str, ...]:
    """On a few cores the simplest collector is the quickest, and grows the heap only by need."""
    pages = ("-XX:+UseTransparentHugePages",) if sys.platform == "linux" else ()
    return pages + (_SMALL_MACHINE if cores <= FEW_CORES else ())


def defaults(light: bool) -> dict[str, str]:
    """Spark properties for wherever neither the user nor spark-defaults.conf has set one."""
    return {
        "spark.executor.extraJavaOptions": " ".join(compiler_options(light)),
        "spark.rdd.compress": "false",  # cached tiles are written once and read dozens of times
        "spark.cleaner.periodicGC.interval": "1min",  # frees the files of finished stages
    }


def workers_find_the_package() -> bool:
    """Not so if only this process has it on its path. Spark could then not start DAEMON at all."""
    command = [sys.executable, "-c", f"import {DAEMON}"]
    return subprocess.run(command, capture_output=True).returncode == 0
