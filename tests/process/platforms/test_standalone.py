import subprocess
import sys
from contextlib import ExitStack

from tests.process.harness import (
    LOOPBACK,
    SPARK_BIN,
    check_executor_log,
    conf_flags,
    environment,
    free_port,
    listening,
    run,
    started,
)


def test_two_workers_run_the_shipped_code(tmp_path, town, dist):
    bare = tmp_path / "bare/bin/python"
    env = environment(tmp_path, CAGM_PYTHON=bare, SPARK_HOME=SPARK_BIN.parent)
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX"):
        env.pop(name, None)
    assert list(dist.glob("cagm_spark-*.whl")) and (dist / "cagm_spark.zip").exists()

    # The cluster's only Python has neither our code nor our dependencies.
    run([sys.executable, "-m", "venv", "--without-pip", bare.parents[1]], tmp_path, env)
    for module in ("cagm_spark", "numpy"):
        run([bare, "-c", f"import {module}"], tmp_path, env, code=1)
    (tmp_path / "environment").mkdir()
    subprocess.run(
        ["tar", "-xf", dist / "environment.tar.gz", "-C", tmp_path / "environment"], check=True
    )
    env["PYSPARK_PYTHON"] = "./environment/bin/python"
    env["SPARK_MASTER_OPTS"] = "-Dspark.master.rest.enabled=false"

    # So many repeated rows make several tiles, whose tasks keep both executors busy.
    header, rows = town.edges.read_text().split("\n", 1)
    (tmp_path / "many.csv").write_text(f"{header}\n{rows * 300}")
    inputs = "--edges", tmp_path / "many.csv", "--vertices", town.vertices

    port = free_port()
    url = f"spark://127.0.0.1:{port}"
    with ExitStack() as cluster:

        def daemon(name, kind, *arguments):
            command = [SPARK_BIN / "spark-class", f"org.apache.spark.deploy.{kind}"]
            command += ["--host", "127.0.0.1", "--webui-port", free_port(), *arguments]
            return cluster.enter_context(started(command, tmp_path, env, name))

        daemon("master", "master.Master", "--port", port).until(lambda: listening(port))
        for name in ("first", "second"):
            size = ["--cores", 1, "--memory", "1g"]
            daemon(name, "worker.Worker", *size, "--work-dir", tmp_path / name, url)
        properties = LOOPBACK | {
            "spark.ui.enabled": "false",
            "spark.cores.max": 2,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "600s",
        }
        command = [SPARK_BIN / "spark-submit", "--master", url, *conf_flags(properties)]
        command += ["--archives", f"{dist}/environment.tar.gz#environment", dist / "release.py"]
        command += [*inputs, "--epsilon", 2, "--output", "out"]
        with started(command, tmp_path, env) as job:
            # Python leaves byte code beside what it imports: here, in each executor's own copy.
            imported = "*/*/environment/packages/cagm_spark/runtime/spark/__pycache__/blocks.*.pyc"
            for name in ("first", "second"):
                job.until(lambda name=name: any((tmp_path / name).glob(imported)))
            job.finish()

    town.check_release(tmp_path / "out", 2)
    for name in ("first", "second"):
        (log,) = (tmp_path / name).glob("*/*/stderr")
        check_executor_log(log.read_text())
