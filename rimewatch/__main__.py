"""`python -m rimewatch`."""

from rimewatch.cli.main import main

if __name__ == "__main__":
    main()
