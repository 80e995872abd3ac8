"""Run an analysis: `python run.py --help` lists them."""

import sys

from egi.cli import program

if __name__ == "__main__":
    sys.exit(program())
