import sys

import pytest

from tests.process.harness import CAGM, environment, run


@pytest.mark.parametrize("flags", ["--master locale", "--conf spark.driver.memory=lots"])
def test_a_spark_that_cannot_start_gets_one_message(tmp_path, town, flags):
    command = [*CAGM, "fit", *town.flags, "--epsilon", 1, "--output", "out", *flags.split()]
    _, message = run(command, tmp_path, environment(tmp_path), code=2).log.splitlines()
    assert message.startswith("error: Spark did not start") and flags[-4:] in message
    assert not (tmp_path / "out").exists() and not list((tmp_path / "tmp").iterdir())


def test_a_collector_that_the_user_chose_elsewhere_stands(tmp_path):
    program = """
from cagm_spark.runtime.spark.session import spark_session
with spark_session(light=True) as spark:
    print(spark.conf.get("spark.driver.extraJavaOptions"))
"""
    env = environment(tmp_path, JAVA_TOOL_OPTIONS="-XX:+UseG1GC")
    printed = run([sys.executable, "-c", program], tmp_path, env).log
    assert "Tiered" in printed and "SerialGC" not in printed


def test_tuning_fills_only_what_the_user_left_unset(tmp_path):
    (tmp_path / "spark-defaults.conf").write_text("spark.executor.extraJavaOptions -Dmine=1\n")
    program = """
from cagm_spark.runtime.spark.session import spark_session
with spark_session(light=True) as spark:
    print(*map(spark.conf.get, ["spark.executor.extraJavaOptions", "spark.rdd.compress"]))
"""
    env = environment(tmp_path, SPARK_CONF_DIR=tmp_path)
    printed = run([sys.executable, "-c", program], tmp_path, env).log
    assert printed.split()[-2:] == ["-Dmine=1", "false"] and "Tiered" not in printed
