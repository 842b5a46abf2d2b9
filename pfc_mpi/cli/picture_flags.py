"""The flags of `plot` and `export`."""

import argparse


def plot_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", nargs="+", help="the folders of runs")


def export_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="its extension chooses the format")
