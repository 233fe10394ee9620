#!/usr/bin/env python3
"""Time whole releases, with time, peak memory and shuffle bytes for each stage.

Graphs are made by benchmark_graph.py and kept in WORK. So are the compiled kernels.
A CASE is one of these. The default is 1e5, 1e6, 1e7 and every named case.

\b
  1e6, 3e7, ...  a release of that many edges, against baseline_job.py on the same graph
  ./FOLDER       the same for any folder with edges, vertices and perhaps a job.toml
  first          a release of 1e5 edges that has to compile its kernels
  dense          three times as many edges, with a mean degree of 80 and a clustering of 0.3
  hubs           with and without two hubs that share half the vertices, at a fifth of the size
  attributes     500 attributes against 16, at a tenth of the size
  directed       arcs with two columns against as many undirected edges
  executors      two executors against one
  triangles      the exact count against GraphFrames'
  evaluate       cagm evaluate against the release
  no-privacy     a release without noise

The case first and the last four run on --graph, if it is given.
That folder is then the default case too.
"""

from __future__ import annotations

import json
import re
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import click
import graph_folder
from benchmark_tools import (
    ENVIRONMENT,
    Timing,
    busy_seconds,
    shuffle_bytes,
    standalone_cluster,
    timed,
)

HERE = Path(__file__).resolve().parent
SIZES = "1e5", "1e6", "1e7"
SIZE = re.compile(r"\d+(\.\d+)?(e\d+)?")
NAMED = (
    "first",
    "dense",
    "hubs",
    "attributes",
    "directed",
    "executors",
    "triangles",
    "evaluate",
    "no-privacy",
)
CAGM = sys.executable, "-m", "cagm_spark"


def print_stages(timing: Timing, shuffled: Counter[str]) -> None:
    print(f"  {'stage':<54}{'seconds':>8}{'peak GiB':>10}{'shuffle MB':>12}")
    for event in (json.loads(line) for line in timing.log.splitlines() if line[:1] == "{"):
        if event["event"] == "stage":
            path = " / ".join([*event["within"], event["stage"]])
            end, seconds = datetime.fromisoformat(event["time"]).timestamp(), event["seconds"]
            size = sum(n for stage, n in shuffled.items() if stage.startswith(path)) / 1e6
            peak = timing.peak(end - seconds - 0.25, end)
            print(f"  {path:<54}{seconds:8.1f}{peak:10.1f}{size:12.1f}")
        elif "missed" in event.get("message", ""):
            print(f"  {event['message']}")
    total = shuffled.total() / 1e6
    print(f"  {'whole process':<54}{timing.seconds:8.1f}{timing.peak():10.1f}{total:12.1f}")
    print(f"  {'of which the Python driver':<62}{timing.own_peak / 2**30:10.1f}")


def print_serial_share(serial: float) -> None:
    """By Amdahl's law, with executors as large as this machine and tasks enough for them all."""
    gains = (f"{1 / (serial + (1 - serial) / count):.1f} on {count}" for count in (8, 64))
    print(f"  no task ran {serial:.0%} of the time; speed-up at most {', '.join(gains)} executors")


def probe(*arguments: object) -> None:
    command = [sys.executable, HERE / "benchmark_probes.py", *arguments]
    subprocess.run(list(map(str, command)), env=ENVIRONMENT, check=True)


def evaluate(graph: Path, sample: Path) -> None:
    report, kernels = (sample.parents[1] / name for name in ("report", "evaluation-kernels"))
    command = [*CAGM, "evaluate", *graph_folder.flags(graph), "--synthetic", sample]
    timing = timed([*command, "--output", report], NUMBA_CACHE_DIR=str(kernels))
    print(f"  {'cagm evaluate':<54}{timing.seconds:8.1f}{timing.peak():10.1f}")
    metrics = json.loads((report / "metrics.json").read_text())
    print("  " + ", ".join(f"{k} {v:.3f}" for k, v in metrics.items() if isinstance(v, float)))


@dataclass(frozen=True)
class Bench:
    work: Path
    edges: float
    outside: Path | None
    baseline: Path
    checked: bool

    def made(self, edges: float, *options: str) -> Path:
        folder = self.work / "".join([f"{edges:.0f}", *options])
        if not folder.exists():
            timed([sys.executable, HERE / "benchmark_graph.py", edges, folder, *options])
        return folder

    @property
    def graph(self) -> Path:
        return self.outside or self.made(self.edges)

    @property
    def kernels(self) -> Path:
        return self.work / "kernels"

    def accuracy(self, graph: Path, sample: Path) -> None:
        if self.checked:
            edges = Path(graph_folder.inputs(graph)[0])
            key = zlib.crc32(f"{edges} {edges.stat().st_mtime_ns}".encode())
            probe("accuracy", graph, sample, self.work / f"figures-{key:08x}.json")

    def against_baseline(self, graph: Path) -> None:
        with tempfile.TemporaryDirectory(dir=self.work) as scratch:
            unit = timed([sys.executable, "-B", self.baseline, graph, f"{scratch}/out"]).seconds
        seconds = self.release(graph, then=self.accuracy)
        print(f"{graph.name}: {seconds:.1f} s, baseline {unit:.1f} s, ratio {seconds / unit:.2f}")

    def release(
        self, graph: Path, *flags: str, then: Callable[[Path, Path], None] | None = None
    ) -> float:
        """Print one release's stages, and return its time. `then` gets the graph and the sample."""
        with tempfile.TemporaryDirectory(dir=self.work) as name:
            scratch = Path(name)
            (events := scratch / "events").mkdir()
            budget = [] if "--no-privacy" in flags else ["--epsilon", "4"]
            command = [*CAGM, "release", *budget, *flags, *graph_folder.flags(graph)]
            command += ["--output", f"{scratch}/out", "--log-format", "json"]
            logging = "enabled=true", "compress=false", "rolling.enabled=false", f"dir={events}"
            command += [f"--conf=spark.eventLog.{setting}" for setting in logging]
            kernels = str(self.kernels)
            command += [f"--conf=spark.executorEnv.NUMBA_CACHE_DIR={kernels}"]
            timing = timed(command, NUMBA_CACHE_DIR=kernels)
            print(f"\n{graph.name} {' '.join(flags)}")
            print_stages(timing, shuffle_bytes(events))
            print_serial_share(1 - busy_seconds(events) / timing.seconds)
            report = json.loads((scratch / "out/sample-0/sample.json").read_text())["report"]
            for name, each in report.items():
                print(f"  {name}: {each['reached']:g} for the model's {each['target']:g}")
            if then:
                then(graph, scratch / "out/sample-0")
            return timing.seconds

    def against_plain(self, case: str, edges: float, option: str) -> None:
        plain = self.release(self.made(edges))
        other = self.release(self.made(edges, option), then=self.accuracy)
        print(f"{case} / plain: {other / plain:.2f}")

    def executors(self) -> None:
        fixed = "driver.host=127.0.0.1", "driver.bindAddress=127.0.0.1", "ui.enabled=false"
        flags = [f"--conf=spark.{each}" for each in (*fixed, "executor.memory=3g")]
        with standalone_cluster(self.work) as url:
            one, two = (
                self.release(self.graph, f"--master={url}", *flags, f"--conf=spark.cores.max={n}")
                for n in (1, 2)
            )
        print(f"one executor / two: {one / two:.2f}")

    def run(self, case: str) -> None:
        if case == "first":
            shutil.rmtree(self.kernels, ignore_errors=True)
            self.against_baseline(self.outside or self.made(1e5))
            return
        if not self.kernels.exists():
            self.release(self.made(1e5))
        if case == "dense":
            self.against_baseline(self.made(3 * self.edges, "--degree=80", "--close=0.85"))
        elif case == "hubs":
            self.against_plain(case, self.edges / 5, f"--hubs={self.edges / 100:.0f}")
        elif case == "attributes":
            self.against_plain(case, self.edges / 10, "--attributes=500")
        elif case == "directed":
            self.against_plain(case, self.edges, "--returned=0.3")
        elif case == "executors":
            self.executors()
        elif case == "triangles":
            probe("triangles", self.graph)
        elif case == "evaluate":
            self.release(self.graph, then=evaluate)
        elif case == "no-privacy":
            self.release(self.graph, "--no-privacy", then=self.accuracy)
        elif SIZE.fullmatch(case):
            self.against_baseline(self.made(float(case)))
        else:
            self.against_baseline(Path(case).resolve())


@click.command(help=__doc__)
@click.argument("work", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
@click.argument("cases", nargs=-1)
@click.option("--edges", default=1e7, show_default=True, help="The size for the named cases.")
@click.option(
    "--graph",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="A folder to use in place of a made-up graph.",
)
@click.option(
    "--baseline",
    default=HERE / "baseline_job.py",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Another baseline job, which takes a graph's folder and an output path.",
)
@click.option("--accuracy/--no-accuracy", default=True, help="Count each sample exactly, untimed.")
def main(
    work: Path,
    cases: tuple[str, ...],
    edges: float,
    graph: Path | None,
    baseline: Path,
    accuracy: bool,
) -> None:
    for case in cases:
        if case not in NAMED and not SIZE.fullmatch(case):
            if not Path(case).is_dir():
                raise click.UsageError(
                    f"{case} is not a size, a folder or one of {', '.join(NAMED)}"
                )
            graph_folder.inputs(Path(case))
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    work.mkdir(parents=True, exist_ok=True)
    bench = Bench(work, edges, graph, baseline, accuracy)
    for case in cases or ([str(graph)] if graph else [*SIZES, *NAMED]):
        bench.run(case)


if __name__ == "__main__":
    main()
