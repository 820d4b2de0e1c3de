"""`python -m station`, for where the command is not on the path."""

from station.cli import main

main()
