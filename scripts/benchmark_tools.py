"""Timing a process, reading Spark's event log, and a cluster on this machine."""

from __future__ import annotations

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import click
import psutil

ENVIRONMENT = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}


@dataclass(frozen=True)
class Timing:
    seconds: float
    memory: list[tuple[float, int]]
    """The clock, and the resident bytes of the process and all its descendants."""
    log: str
    own_peak: int

    def peak(self, begin: float = 0, end: float = float("inf")) -> float:
        return max((size for at, size in self.memory if begin <= at <= end), default=0) / 2**30


def timed(command: Sequence[object], **variables: str) -> Timing:
    with tempfile.TemporaryFile("w+") as log:
        began, memory, own = time.monotonic(), [], 0
        process = psutil.Popen(
            list(map(str, command)), env=ENVIRONMENT | variables, stdout=log, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = [each.memory_info().rss for each in family]
                memory.append((time.time(), sum(sizes)))
                own = max(own, sizes[0])
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds = time.monotonic() - began
        log.seek(0)
        if process.returncode:
            raise click.ClickException(f"{command} failed:\n{log.read()[-3000:]}")
        return Timing(seconds, memory, log.read(), own)


def shuffle_bytes(events: Path) -> Counter[str]:
    """What Spark's event log says was written to shuffles, by the product's stage."""
    names: dict[int, str] = {}
    written = Counter[str]()
    for path in events.iterdir():
        for event in map(json.loads, path.read_text().splitlines()):
            if event["Event"] == "SparkListenerJobStart":
                name = event["Properties"].get("spark.job.description", "")
                names |= dict.fromkeys(event["Stage IDs"], name.removeprefix("cagm: "))
            elif metrics := event.get("Task Metrics"):
                size = metrics["Shuffle Write Metrics"]["Shuffle Bytes Written"]
                written[names[event["Stage ID"]]] += size
    return written


def busy_seconds(events: Path) -> float:
    """The time in which Spark's event log has some task running."""
    logged = (json.loads(x) for path in events.iterdir() for x in path.read_text().splitlines())
    tasks = (event["Task Info"] for event in logged if event["Event"] == "SparkListenerTaskEnd")
    busy = reached = 0
    for begin, end in sorted((task["Launch Time"], task["Finish Time"]) for task in tasks):
        busy, reached = busy + max(end - max(begin, reached), 0), max(end, reached)
    return busy / 1000


def _free_port() -> str:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return str(listener.getsockname()[1])


@contextmanager
def standalone_cluster(work: Path) -> Iterator[str]:
    """A master and two one-core workers on loopback. Gives the master's URL."""
    import pyspark

    port, spark_class = _free_port(), Path(pyspark.__file__).parent / "bin/spark-class"
    url = f"spark://127.0.0.1:{port}"
    variables = ENVIRONMENT | {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir=work))
        worker = "worker.Worker", "--cores", "1", "--memory", "4g", "--work-dir", folder, url
        for kind, *arguments in (("master.Master", "--port", port), worker, worker):
            command = [str(spark_class), f"org.apache.spark.deploy.{kind}", "--host", "127.0.0.1"]
            command += ["--webui-port", _free_port(), *arguments]
            quiet = subprocess.DEVNULL
            daemon = subprocess.Popen(command, env=variables, stdout=quiet, stderr=quiet)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)
            time.sleep(5)
        yield url
