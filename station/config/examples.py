"""Where the example benches and plans are."""

from pathlib import Path


def examples_dir() -> Path:
    """The folder that holds benches/ and plans/: inside the installed package, or at a checkout's top."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "examples"
    return installed if installed.is_dir() else package.parent / "config"
