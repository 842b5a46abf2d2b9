"""The commands, their files, and bad input."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.cases import bundled, case_file

from ..support import MILD_LB, cli, command, printed, rows


def test_a_runs_folder(scratch):
    done = cli("run", "hexagonal", "--json")
    result, folder = printed(done), Path("runs/hexagonal")
    assert result == json.loads((folder / "result.json").read_text()) == printed(cli("info", folder, "--json"))
    assert {
        "status",
        "energy",
        "residual",
        "iterations",
        "transforms",
        "seconds",
        "method",
        "shape",
        "ranks",
        "cell",
        "warnings",
        "versions",
    } <= set(result)
    history = rows(folder / "history.csv")
    assert list(history[0])[:7] == [
        "iteration",
        "energy",
        "residual",
        "step",
        "restart",
        "transforms",
        "seconds",
    ]
    assert (int(history[-1]["iteration"]), float(history[-1]["energy"])) == (
        result["iterations"],
        result["energy"],
    )
    with h5py.File(folder / "state.h5") as file:
        assert list(file["field"].shape) == result["shape"] and np.argmax(file["field"]) == 0
    assert "iteration 0" in done.stderr and "\x1b" not in done.stderr
    again = printed(cli("run", folder / "case.toml", "--json"))
    assert (again["energy"], again["iterations"]) == (result["energy"], result["iterations"])


def test_a_result_is_never_overwritten_unasked(scratch):
    cli("run", "lamellar")
    cli("run", "lamellar")
    assert sorted(os.listdir("runs")) == ["lamellar", "lamellar-2"]
    assert "--overwrite" in cli("run", "bcc", "--output", "runs/lamellar", status=2).stderr
    Path("runs/lamellar/notes.txt").write_text("mine")
    cli("run", "bcc", "--output", "runs/lamellar", "--overwrite")
    assert len(pfc.load("runs/lamellar").shape) == 3 and Path("runs/lamellar/notes.txt").exists()


def test_the_users_own_case_file_is_safe(scratch):
    cli("init", "bcc", "--output", "case.toml")
    assert "your own" in cli("run", "case.toml", "--output", ".", "--overwrite", status=2).stderr
    assert "--overwrite" in cli("init", "fcc", "--output", "case.toml", status=2).stderr
    assert 'phase = "bcc"' in Path("case.toml").read_text()


def test_every_listed_case_can_be_written_and_read(scratch):
    listed = cli("list").stdout
    names = [line.split()[0] for line in listed.splitlines() if line.startswith(" ")]
    assert sorted(names) == sorted(bundled.descriptions()) and len(names) > 23
    assert "'pfc-mpi diagram CASE':\n  eutectic-diagram" in listed
    for name in names:
        Path("mine.toml").write_text(cli("init", name).stdout, encoding="utf-8")
        assert case_file.read_tables("mine.toml") == case_file.read_tables(name)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.tua=1", "Did you mean 'tau'"),
        ("solvr.method=apg", "Did you mean 'solver'"),
        ("tau=1", "model.tau"),
        ("solver.method=apgg", "Did you mean 'apg'"),
        ("structure.phase=gyriod", "double-gyroid"),
        ("model.name=xx", "Choose from"),
        ("model.tau=nan", "finite"),
        ("model.tau=1e999", "finite"),
        ("model.tau=0,5", "decimal point"),
        ("model.tau", "KEY=VALUE"),
        ("model.tau=__import__('os')", "model.tau"),
        ("model.xi=0", "stiffness"),
        ("model.name=lp", "model.c is missing"),
        ("cell.lengths=[1,1,0]", "singular"),
        ("cell.angles=[120,120,120]", "singular"),
        ("cell.lengths=[9,9]", "dimensions"),
        ("cell.reciprocal=[[1,0,0],[2,0,0],[0,0,1]]", "singular"),
        ("cell.reciprocal=[[1,0,0],[2,0],[0,0,1]]", "equal length"),
        ("structure.modes=[[70,0,0]]", "outside"),
        ("grid.shape=4", "outside"),
        ("grid.shape=0", ">= 1"),
        ("grid.shape=12.5", "whole number"),
        ("grid.shape=4096", "GB"),
        ("grid.shape=100000", "<= 16384"),
        ("solver.tolerance=-1", ">= 0"),
        ("solver.max_time=soon", "length of time"),
        ("structure.amplitude=0", "uniform"),
        ("structure.space_group=231", "1 to 230"),
        ("structure.file=gone.npy", "gone.npy"),
        ("parallel.process_grid=[2,2]", "needs 4 ranks"),
        ("cell.relax=perhaps", "true"),
        ("model.tau.x=1", "not a table"),
        ("model=3", "[model]"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(scratch, setting, words):
    done = cli("run", "paper-gyroid", "--set", setting, status=2)
    assert words in done.stderr and done.stderr.count("\n") == 1 and done.stdout == ""
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("name=custom\npolynomial=[0,0,1,1]", "unbounded below"),
        ("name=custom\npolynomial=[0,0,0,0,-1]", "unbounded below"),
        ("name=custom\npolynomial=[0,0,-1]", "unbounded below"),
        ("name=lp\nc=-1\nepsilon=1\nkappa=1", "unbounded below"),
        ("name=custom\ntheta=1\nmean=1.5", "model.mean"),
        ("name=lb\ntau=1\ngamma=1\ntau=2", "line 5"),
        ("name=lb\ntau=-1\ngamma=0\n[grid]\nshape=8\n[cell]\nlengths=[6]", "outside"),
    ],
)
def test_bad_case_files(scratch, model, words):
    Path("case.toml").write_text(f"[model]\n{model}\n[structure]\nmodes=[[5]]\n")
    assert words in cli("run", "case.toml", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("rnu",), "Did you mean 'run'"),
        (("run", "paper-giroid"), "paper-gyroid"),
        (("run", "no/such.toml"), "no case file"),
        (("run", "lb-diagram"), "'diagram'"),
        (("diagram", "bcc"), "[diagram]"),
        (("resume", "nowhere"), "no run"),
        (("run", "bcc", "--resume"), "--output"),
        (("run", "bcc", "--output", "/proc/none"), "Cannot write"),
        (("run", "bcc", "--output", os.devnull), "Cannot write"),
        (("stability", "."), "state.h5"),
        (("init", "bbc"), "bcc"),
    ],
)
def test_bad_commands(scratch, arguments, words):
    assert words in cli(*arguments, status=2).stderr


def test_divergence_is_no_result(scratch):
    settings = ("--set", "grid.shape=24", "--set", "solver.method=sis", "--set", "solver.step=5")
    result = printed(cli("run", "paper-gyroid", *settings, "--output", "run", "--json", status=1))
    assert (result["status"], result["energy"]) == ("diverged", None)
    assert not Path("run/state.h5").exists() and "diverged" in cli("info", "run").stdout


def test_a_terminal_gets_a_live_display(scratch):
    ours, theirs = pty.openpty()
    subprocess.run(
        command("run", "lamellar"),
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        check=True,
        env=os.environ | {"TERM": "xterm"},
    )
    shown = os.read(ours, 2**16)
    assert b"\x1b[" in shown and b"iteration" in shown


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pfc_mpi", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "stability" in done.stdout and "numpy" not in done.stderr


def test_the_library_is_silent_and_leaves_no_trace(scratch, capfd):
    handler, seen = signal.getsignal(signal.SIGTERM), []
    result = pfc.solve(MILD_LB, "bcc", callback=seen.append)
    assert capfd.readouterr() == ("", "") and os.listdir() == [] and signal.getsignal(signal.SIGTERM) == handler
    assert [row.energy for row in seen] == result.history["energy"].tolist()
    result.save("saved")
    loaded = pfc.load("saved")
    assert loaded.summary() == result.summary() and np.array_equal(loaded.history, result.history)
    assert np.array_equal(loaded.field(), result.field())
    with pytest.raises(pfc.InputError, match="overwrite"):
        result.save("saved")
    with pytest.raises(pfc.InputError, match="Did you mean 'tolerance'"):
        pfc.solve(MILD_LB, "bcc", tolerence=1e-6)


def test_every_public_name_exists():
    assert all(hasattr(pfc, name) for name in pfc.__all__)


def test_what_holds_no_stationary_state_says_where_to_find_one(scratch):
    class Own(pfc.Model):
        depth = 0.1

        def symbol(self, k2):
            return (1 - k2) ** 2

        def bulk(self, phi):
            return phi**4 / 4 - self.depth * phi**2

    pfc.branch(Own(), "lamellar", ("depth", 0.05, 0.2), steps=2, output="branch")
    pfc.evolve(MILD_LB, "lamellar", time=1, frames=1, output="growth")
    cli("init", "lamellar", "--output", "case.toml")
    assert "branch/states" in cli("export", "branch", "field.npy", status=2).stderr
    assert "class Own, which is not stored" in cli("resume", "branch", status=2).stderr
    assert "Relax it first" in cli("stability", "growth/frames/000000.h5", status=2).stderr
    assert "is a case" in cli("info", "case.toml", status=2).stderr


def test_a_finished_run_is_reported_with_its_verdict(scratch):
    cli("run", "hexagonal", "--check", "--output", "run")
    assert printed(cli("resume", "run", "--json"))["stability"] == printed(cli("info", "run", "--json"))["stability"]
