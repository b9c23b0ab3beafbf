"""``python -m ecglib``, for when the command is not on the path."""

from ecglib.cli import main

if __name__ == "__main__":
    main(prog_name="ecglib")
