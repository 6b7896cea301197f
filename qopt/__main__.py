"""`python -m qopt` runs the command."""

from qopt.cli import main

if __name__ == "__main__":
    main()
