"""The `cagm` command. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from cagm_spark import __version__
from cagm_spark.commands import fitting, release, sampling
from cagm_spark.commands.context import Run
from cagm_spark.config import settings as s
from cagm_spark.errors import CagmError
from cagm_spark.output.boundary import need_outside
from cagm_spark.output.ledger import Ledger
from cagm_spark.runtime import glue, machine
from cagm_spark.runtime.console import console, printable
from cagm_spark.runtime.events import log
from cagm_spark.runtime.failures import FAILED, executor_errors, explain

Action = Callable[..., int | None]


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="cagm")
def cagm() -> None:
    """Publish a differentially private synthetic social graph, with Apache Spark.

    Start with `cagm demo`. Exit codes: 0 done, 1 failed and worth a retry, 2 bad input or usage,
    3 over budget.
    """


def _option(setting: s.Setting) -> click.Option:
    if setting.type is bool:
        opposite = f"/--no-{setting.flag[2:]}" if setting.two_way else ""
        return click.Option(
            [setting.flag + opposite], is_flag=True, default=None, help=setting.help
        )
    kind = click.Choice(setting.choices) if setting.choices else setting.type
    return click.Option([setting.flag], type=kind, metavar=setting.metavar, help=setting.help)


def _command(
    name: str, *settings: s.Setting, extra: Sequence[click.Parameter] = ()
) -> Callable[[Action], Action]:
    """Register a command that takes these settings, and `extra` arguments of its own."""
    parameters = [
        *(_option(setting) for setting in settings if setting.type is not dict),
        *extra,
        click.Option(["--config"], metavar="FILE", help="Settings in TOML. Flags override them."),
        click.Option(["--conf"], metavar="K=V", multiple=True, help="A Spark property."),
        *(_option(setting) for setting in s.RUN if setting.type is not dict),
    ]

    def register(action: Action) -> Action:
        def callback(config: str | None, conf: Sequence[str], **flags: Any) -> int:
            own = {each.name: flags.pop(each.name) for each in extra if each.name}
            loaded = s.Settings.load(config, {**flags, "conf": _properties(conf)})
            return _execute(action, loaded, own)

        cagm.add_command(
            click.Command(name, callback=callback, params=parameters, help=action.__doc__)
        )
        return action

    return register


def _properties(pairs: Sequence[str]) -> dict[str, str]:
    for pair in pairs:
        if pair.find("=") < 1:
            raise CagmError(f"--conf takes K=V, such as spark.driver.memory=8g, not {pair!r}")
    return dict(pair.split("=", 1) for pair in pairs)


def _execute(action: Action, settings: s.Settings, arguments: dict[str, Any]) -> int:
    verbose = settings.get("verbose", False)
    with console(settings.get("log_format", "text"), verbose), _ending_on_signals() as received:
        try:
            with Run(settings) as run:
                try:
                    with executor_errors():
                        return action(run, **arguments) or 0
                except Exception as error:  # explained while the JVM can still be asked
                    return 128 + received[0] if received else _report(error, verbose)
        except KeyboardInterrupt:
            return 128 + (received or [signal.SIGINT])[0]
        finally:
            if received:
                log.error("stopped by a signal. The same command carries on from what is finished")


def _report(error: Exception, verbose: bool = False) -> int:
    code, message = explain(error)
    log.error("%s", message, exc_info=error if verbose else None, extra={"exit_code": code})
    return code


@contextmanager
def _ending_on_signals() -> Iterator[list[int]]:
    """Unwind on a scheduler's SIGTERM as on Ctrl-C, so that scratch folders are removed."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    main_thread = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP] if main_thread else []
    wanted = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]  # nohup
    before = {number: signal.signal(number, interrupt) for number in wanted}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@_command("release", *s.INPUT, s.OUTPUT, *s.FIT, *s.SAMPLE, *s.READ)
def _release(run: Run) -> None:
    """Fit a private model and draw synthetic graphs from it."""
    model = release.release(run)
    log.info("The release is in %s", run.settings.get("output"))
    for note in model.privacy.get("notes", ()):
        log.info("Note: %s", note)


@_command("fit", *s.INPUT, s.OUTPUT, *s.FIT, *s.READ)
def _fit(run: Run) -> None:
    """Fit a private model. This is the only step that spends budget."""
    release.fit(run)
    log.info("The model and its privacy.json are in %s", run.settings.get("output"))


@_command("sample", s.MODEL, s.OUTPUT, *s.SAMPLE)
def _sample(run: Run) -> None:
    """Draw synthetic graphs from a saved model, at no cost in budget."""
    sampling.sample(run)
    log.info("The samples are in %s", run.settings.get("output"))


_JSON = click.Option(["--json", "as_json"], is_flag=True, help="Print JSON.")
_SUGGEST = click.Option(
    ["--suggest-config", "suggest"], is_flag=True, help="Draft the attribute declarations in TOML."
)


@_command("inspect", *s.INPUT, *s.READ, extra=[_JSON, _SUGGEST])
def _inspect(run: Run, as_json: bool, suggest: bool) -> None:
    """Say exactly what was read. The answer is confidential."""
    settings = run.settings
    if suggest and as_json:
        raise CagmError("--suggest-config prints TOML: leave out --json")
    if suggest:
        from cagm_spark.confidential.read.suggest import suggest_config

        source, options = (
            settings.get("vertices") or settings.need("edges"),
            settings.read_options(),
        )
        click.echo(suggest_config(run.spark, source, options))
        return
    summary = fitting.inspect(run, settings.need("edges"), settings.get("vertices"))
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    click.echo("These figures are exact, and so NOT PRIVATE.")
    for name, value in summary.items():
        if isinstance(value, dict):
            value = [f"{count} {reason}" for reason, count in value.items()]
        text = (", ".join(value) or "none") if isinstance(value, list) else value
        click.echo(printable(f"{name:<23}{text}"))


@_command("evaluate", *s.INPUT, s.SYNTHETIC, s.OUTPUT, s.ALL["driver_max_edges"], *s.READ)
def _evaluate(run: Run) -> None:
    """Compare a sample with the original. The report is confidential."""
    from cagm_spark.commands.evaluating import evaluate_into

    click.echo(evaluate_into(run, run.settings.need("synthetic"), run.settings.need("output")))


@_command("audit", s.ALL["epsilon"], s.CONFIDENCE)
def _audit(run: Run) -> int:
    """Meter, test and attack the installed mechanisms, on made-up graphs."""
    from cagm_spark.commands.audit import run_audit
    from cagm_spark.config.options import FitOptions

    epsilon, confidence = run.settings.need("epsilon"), run.settings.get("confidence", 0.999)
    FitOptions(epsilon)
    if not 0 < confidence < 1:
        raise CagmError(f"confidence must be between 0 and 1, not {confidence}")
    result = run_audit(run.spark, epsilon, confidence)
    click.echo(result.describe())
    return 0 if result.passed else FAILED


@cagm.command("plan")
@click.option("--vertices", required=True, metavar="COUNT", help="Roughly how many, such as 2e6.")
@click.option("--edges", required=True, metavar="COUNT", help="Roughly how many.")
@click.option("--epsilon", default="1,2,4,8", metavar="LIST", show_default=True, help="Budgets.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def _plan(vertices: str, edges: str, epsilon: str, as_json: bool) -> int:
    """Say what is likely to survive at each ε. This reads no data."""
    from cagm_spark.commands.plan import describe, plan

    made = plan(vertices, edges, epsilon)
    click.echo(json.dumps(made, indent=2) if as_json else describe(made))
    return 0


@_command("demo", s.OUTPUT)
def _demo(run: Run) -> None:
    """Release and evaluate a made-up graph, in ./cagm-demo by default."""
    from cagm_spark.commands.demo import demo

    report = demo(run)
    log.info("The release is in %s. Open its report in a browser:", run.settings.get("output"))
    click.echo(report)


_START = click.Option(["--budget", "start"], type=float, metavar="TOTAL", help="Start a ledger.")


@_command("ledger", extra=[click.Argument(["path"]), _START, _JSON])
def _ledger(run: Run, path: str, start: float | None, as_json: bool) -> None:
    """Show what each run has spent, and what is left. With --budget, start a new ledger."""
    ledger = Ledger(run.ledger_storage(path), path, start)
    if start is not None:
        need_outside(ledger.storage, path, "the ledger")
        ledger.start()
    account = ledger.read()
    click.echo(
        json.dumps(account.summary(), indent=2) if as_json else printable(account.describe())
    )


def run_command(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit code."""
    try:
        return cagm.main(list(arguments) or ["--help"], "cagm", standalone_mode=False)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "cagm"
        refusal = CagmError(f"{error.format_message().rstrip('.')}. See {command} --help")
    except CagmError as error:
        refusal = error
    wants_json = "--log-format json" in " ".join(arguments).replace("=", " ")
    with console("json" if wants_json else "text", verbose=False):
        return _report(refusal)


def main(*command: str) -> None:
    """The entry point. A job script names its command, and ignores the arguments that Glue adds."""
    machine.reuse_freed_memory()
    os.environ.update(machine.numpy_variables())
    arguments = sys.argv[1:]
    if command:
        switches = {each.flag: each.two_way for each in s.ALL.values() if each.type is bool}
        arguments = glue.own_arguments(arguments, switches)
    if code := run_command([*command, *arguments]):  # some platforms take any exit for a failure
        sys.exit(code)
