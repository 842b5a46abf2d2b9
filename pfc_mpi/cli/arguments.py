"""The commands and their flags. Nothing heavy is imported here, so --help is instant."""

import argparse
from typing import NoReturn

from .._version import __version__
from ..errors import InputError, suggest
from ..studies.registry import STUDIES
from ..text import grouped_text
from .picture_flags import export_flags, plot_flags

_GROUPS = {
    "Find a state, and test it": ["run", "stability", "resume"],
    **{
        entry.heading: [name for name, each in STUDIES.items() if each.heading == entry.heading]
        for entry in STUDIES.values()
    },
    "Look at results": ["info", "plot", "export"],
    "Get started": ["list", "init", "doctor"],
}


class _Parser(argparse.ArgumentParser):
    """Raises in place of printing, so that under mpirun the message appears once."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _overview(texts: dict[str, str]) -> str:
    groups = {title: {name: texts[name] for name in names} for title, names in _GROUPS.items()}
    return (
        f"{grouped_text(groups)}\n\n'pfc-mpi COMMAND --help' shows a command's flags.\n"
        "Exit status: 0 converged; 2 bad input; 3 stopped early with a usable checkpoint; 1 anything else."
    )


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="pfc-mpi",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description="Stationary states, phase diagrams, defects and barriers of phase-field-crystal models.\n"
        "With no command, runs the bundled case paper-gyroid. Any command may run under mpirun or srun.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pfc_mpi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", prog=parser.prog, help=argparse.SUPPRESS)

    def command(name: str, text: str, subject: str = "", *flags: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, description=text, allow_abbrev=False)
        if subject == "case":
            sub.add_argument("case", metavar="CASE", help="a TOML file, or a bundled case (see 'list')")
        elif subject == "folder":
            sub.add_argument("folder", metavar="DIR", help="a run's folder")
        if "set" in flags:
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override one key, such as model.tau=-0.3",
            )
        if "output" in flags:
            sub.add_argument("--output", metavar="DIR", help="the folder to write (default: a new one under runs/)")
            sub.add_argument(
                "--resume", action="store_true", help="continue from DIR if it holds this case, else start"
            )
        if "overwrite" in flags:
            sub.add_argument("--overwrite", action="store_true", help="replace what is there already")
        if "json" in flags:
            sub.add_argument("--json", action="store_true", help="print only the result, as JSON")
        if "quiet" in flags:
            sub.add_argument("--quiet", action="store_true", help="show no progress")
        return sub

    run = command("run", "Find one stationary state.", "case", "set", "output", "overwrite", "json", "quiet")
    resume = command("resume", "Continue a run or a study, on any number of ranks.", "folder", "set", "json", "quiet")
    for each in (run, resume):
        each.add_argument("--check", action="store_true", help="test the state's stability too")
    add = command(
        "stability", "Test a state against every wave and strain.", "folder", "overwrite", "json", "quiet"
    ).add_argument
    add("--count", type=int, default=4, metavar="N", help="how many eigenvalues (default: 4)")
    add(
        "--q",
        action="append",
        metavar="Q",
        help="a wavevector such as 0.5,0.5,0, in place of a search; may be repeated",
    )
    add(
        "--dimension",
        type=int,
        default=3,
        metavar="N",
        help="of the space that stripes or cylinders lie in (default: 3)",
    )
    add("--thorough", action="store_true", help="test the waves and strains even of a large fixed cell")
    add("--descend", action="store_true", help="follow an instability down, and name what it reaches")
    add("--output", metavar="DIR", help="the folder for that state (default: descended, in the run's)")
    for name, entry in STUDIES.items():
        study = command(name, entry.help, "case", "set", "output", "overwrite", "json", "quiet")
        if entry.second:
            study.add_argument("end", metavar="DIR", nargs="?", help=entry.second)
    plot_flags(command("plot", "Draw a run, or compare several.", "", "overwrite"))
    export_flags(command("export", "Write a run's field in another format.", "folder", "overwrite"))
    command("info", "Summarise a run or a study, or show a case's formula.", "folder", "json")
    command("list", "List the bundled cases.")
    init = command("init", "Write a commented case file to edit.", "", "overwrite")
    init.add_argument("case", metavar="CASE", help="the bundled case to start from, or a new NAME.toml")
    init.add_argument("--output", metavar="FILE", help="save it here (default: print it)")
    doctor = command("doctor", "Check MPI, the transforms, HDF5, and a folder that the nodes should share.")
    doctor.add_argument("folder", metavar="DIR", nargs="?", help="where results will go (default: the working folder)")
    parser.epilog = _overview({name: sub.description or "" for name, sub in commands.choices.items()})

    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands.choices:
        advice = (
            f"Use 'run {arguments[0]}'."
            if "." in arguments[0] or "-" in arguments[0]
            else suggest(arguments[0], commands.choices)
        )
        raise InputError(f"Unknown command '{arguments[0]}'. {advice}")
    bare = not arguments or (arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "--version"))
    return parser.parse_args(
        ["run", "paper-gyroid", *arguments] if bare else arguments, argparse.Namespace(bare=bare, check=False, end=None)
    )
