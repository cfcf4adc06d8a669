"""`python -m hydroroll` runs the command."""

from simulator.cli.main import main

if __name__ == "__main__":
    main()
