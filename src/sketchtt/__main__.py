"""``python -m sketchtt``."""

from sketchtt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
