import argparse
import platform
import tempfile
from importlib import import_module
from pathlib import Path

import psutil

NAMES = ("dry", "scaling", "store", "large", "importing", "timing", "supervisor", "channels", "hung")

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"some of: {', '.join(NAMES)}")
parser.add_argument("--channels", type=int, default=256)
parser.add_argument("--minutes", type=float, default=10)
options = parser.parse_args()
if unknown := set(options.names) - set(NAMES):
    parser.error(f"there is no benchmark {', '.join(unknown)}")

print(f"Python {platform.python_version()}, {platform.platform()}, {psutil.cpu_count()} cores")
for name in options.names or NAMES:
    print(f"\n{name} (load average {psutil.getloadavg()[0]:.1f})", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        if name in ("channels", "hung"):
            from benchmarks.channels import measure

            measure(Path(folder), options.channels, options.minutes, hung=name == "hung")
        else:
            import_module(f"benchmarks.{name}").measure(Path(folder))
