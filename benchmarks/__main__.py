"""Run the named benchmarks, or all of them."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

# These need the machine to themselves, for wall times or for the headline ratios.
_ALONE = ["kernel", "throughput", "small", "scale", "paths", "large", "national", "cluster"]
# These compare CPU times on one core, so two run at once. The longest come first.
_PAIRED = [
    "sobol",
    "banks",
    "tail",
    "drilldown",
    "solvency",
    "contagion",
    "migration",
    "models",
    "economies",
    "rates",
    "scenarios",
]


def _run(names: list[str], at_once: int) -> bool:
    """Print each section's table or its error, and return whether all had a table."""
    modules = [import_module(f"benchmarks.{name}") for name in names]
    with ProcessPoolExecutor(at_once) as pool:
        tables = [pool.submit(module.measure) for module in modules]
        for name, module, table in zip(names, modules, tables, strict=True):
            text = table.exception() or table.result().to_string(index=False, float_format="%.4g")
            print(f"\n{name}: {module.__doc__}\n\n{text}", flush=True)
    return not any(table.exception() for table in tables)


if __name__ == "__main__":
    known = _ALONE + _PAIRED
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(known)}")
    alone, paired = ([name for name in group if name in names] for group in (_ALONE, _PAIRED))
    sys.exit(not all([_run(alone, 1), _run(paired, 2)]))
