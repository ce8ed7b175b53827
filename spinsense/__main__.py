"""`python -m spinsense`."""

from spinsense.cli import main

if __name__ == "__main__":
    main()
