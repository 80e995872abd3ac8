import sys

from egi.cli import program

sys.exit(program())
