"""Which part may import which: an allow-list, imports inside functions included."""

import ast
from pathlib import Path

import pytest

import cagm_spark

ROOT = Path(cagm_spark.__file__).parent
SHARED = {"model", "graph", "config", "runtime"}
READ, QUERIES = "confidential.read", "confidential.queries"
BEHIND_THE_WALL = {*SHARED, "postprocess", READ, QUERIES}
FIT = {*BEHIND_THE_WALL, "privacy", "confidential.fit"}
FRONT = {*FIT, "confidential", "sample", "output", "commands"}
ALLOWED = {
    **dict.fromkeys(("__init__", "__main__"), frozenset({"api", "cli"})),
    **dict.fromkeys(("api", "cli", "commands"), FRONT),
    "commands.methods": {*FRONT, "baselines"},
    "baselines.confidential": FIT,
    "baselines.sample": {*SHARED, "sample"},
    "confidential.fit": FIT,
    "confidential.evaluate": BEHIND_THE_WALL,
    QUERIES: {*SHARED, READ, "privacy.query"},
    READ: SHARED,
    f"{READ}.formats": {*SHARED, f"{READ}.rows"},
    f"{READ}.rows": SHARED,
    "sample": SHARED,
    "postprocess": {"model", "graph"},
    "output": {"runtime"},
    "graph": {"runtime"},
    "model": {"config"},
    "privacy": {"runtime.jit", "runtime.threads"},
    **dict.fromkeys(("config", "runtime", "errors"), frozenset()),
    **dict.fromkeys(("baselines.__init__", "confidential.__init__"), frozenset()),
}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imports(path):
    """Every name that the file imports, in full."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def within(name, parts):
    return any(f"{name}.".startswith(f"{part}.") for part in parts)


MODULES = {module_name(path): set(imports(path)) for path in sorted(ROOT.rglob("*.py"))}


@pytest.mark.parametrize("module", MODULES)
def test_a_module_imports_only_what_its_part_may(module):
    parts = [part for part in ALLOWED if within(module, [part])]
    assert parts, f"{module} has no row in the table"
    part = max(parts, key=len)
    ours = {name.partition(".")[2] for name in MODULES[module] if within(name, ["cagm_spark"])}
    allowed = {part, "errors", "__version__", *ALLOWED[part]}
    assert {name for name in ours if not within(name, allowed)} == set()


def test_only_the_privacy_package_can_draw_noise():
    draws = ["opendp", "cagm_spark.privacy.noise"]
    users = [module for module, names in MODULES.items() if any(within(n, draws) for n in names)]
    assert {module.partition(".")[0] for module in users} == {"privacy"}
