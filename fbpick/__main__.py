"""Lets `python -m fbpick` stand for the command."""

from fbpick.cli.main import main

if __name__ == "__main__":
    main()
