"""`python -m ipm_cli` is the `ipm` command."""

from ipm_cli.cli import main

if __name__ == "__main__":
    main()
