"""`python -m planners` is the `prmdp` command."""

from planners.cli import main

if __name__ == "__main__":
    main()
