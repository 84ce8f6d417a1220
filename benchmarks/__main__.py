"""``make bench ARGS="NAME ..."``. Run nothing else on the machine meanwhile."""

import argparse
from importlib import import_module

from benchmarks.timing import describe_machine, peak_memory, report
from sweep.engines.threads import one_thread

NAMES = (
    "kernels",
    "filters",
    "multi_model",
    "faults",
    "search",
    "expected_error",
    "field",
    "focus",
    "truth",
    "conditions",
    "nomad",
    "workers",
    "driver",
    "commands",
    "tracking",
    "contest",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"of {', '.join(NAMES)}; by default kernels")
parser.add_argument("--case", default="../shared/cases/datanp48.m", help="or a built-in name")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"there is no benchmark {unknown.pop()}")

with one_thread():
    print(describe_machine())
    for name in arguments.names or NAMES[:1]:
        print(f"\n== {name}")
        import_module(f"benchmarks.{name}").main(arguments.case)
        report("peak memory of this process so far", f"{peak_memory() / 1e6:.0f} MB")
