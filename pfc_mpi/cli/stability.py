"""`stability`."""

import json
import shlex
from argparse import Namespace

from ..api.solve import load
from ..api.stability import examine
from ..storage.folder import CASE, Folder
from ..text import table_text
from .progress import progress
from .session import FAILED, SUCCESS, Session


def stability_command(options: Namespace, session: Session) -> int:

    result = load(options.folder, comm=session.comm)
    with progress(session.rank == 0 and not options.quiet) as update:
        found = examine(result, options.count, lambda text: update(None, lambda: text))
    summary, folder = found._record(Folder(options.folder, session.comm))
    rows = {
        "verdict": summary["verdict"],
        "eigenvalues": ", ".join(f"{value:.8g}" for value in summary["eigenvalues"]),
        "set aside": f"the mean, and {summary['zero_modes']} zero modes of translations or phasons",
        "scope": summary["scope"],
    }
    if seed := summary["unstable_seed"]:
        words = [
            "pfc-mpi",
            "run",
            str(folder / CASE),
            "--set",
            f"structure.file={seed}",
            "--set",
            "grid.symmetry=none",
        ]
        rows["to follow it"] = shlex.join(words)
    for warning in summary["warnings"]:
        session.tell(f"warning: {warning}")
    session.show(json.dumps(summary, indent=2) if options.json else table_text(rows))
    return SUCCESS if summary["verdict"] != "undecided" else FAILED
