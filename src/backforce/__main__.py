"""`python -m backforce` is the `backforce` command."""

from backforce.cli.main import main

if __name__ == "__main__":
    main()
