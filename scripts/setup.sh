#!/usr/bin/env bash
# Makes .venv ready to run pfc_mpi under MPI; with the argument "dev", also to test it.
#
#   PYTHON=python3.12   the interpreter (default: that of .venv, else the first suitable one on PATH)
#   MPICC=cc            the compiler that knows MPI (default: mpicc)
#   PARALLEL_HDF5=no    use h5py's wheel, even if there is a parallel HDF5
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
source scripts/stack.sh

case "$*" in
    "") extras=mpi ;;
    dev) extras=mpi,dev ;;
    *) die "usage: scripts/setup.sh [dev]" ;;
esac
venv=$PWD/.venv
# Holds a stamp for each set of extras, the stack that was compiled against, and a mark while pip is at work.
state=$venv/setup

pip() { "$venv/bin/python" -m pip --disable-pip-version-check --quiet "$@" >&2; }
holds() { "$venv/bin/python" -c "$1" 2>/dev/null; }
suitable() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }
identity() { "$1" -c 'import os, sys; print(os.path.realpath(sys.base_prefix), sys.version_info[:2])' 2>/dev/null; }
digest() { cksum | tr ' ' -; }

choose_python() {
    local name names=("$venv/bin/python" python3 python3.{14,13,12,11})
    if [[ -n ${PYTHON:-} ]]; then names=("$PYTHON"); fi
    for name in "${names[@]}"; do
        if suitable "$name"; then
            # The interpreter behind a venv, since the venv itself may be about to be replaced.
            "$name" -c 'import sys; print(sys._base_executable)'
            return
        fi
    done
    die "found no Python 3.11 or newer${PYTHON:+ at $PYTHON}. Install or load one, and name it: make PYTHON=/path/to/python3"
}

stamp() { { cat setup.cfg pyproject.toml scripts/{setup,stack}.sh; pwd; identity "$python"; describe_stack; } | digest; }

make_venv() {
    # pip's own script stops working when the folder is moved, and so do all the others.
    if [[ ! -e $state/unfinished && $(identity "$venv/bin/python") == "$(identity "$python")" ]] &&
        "$venv/bin/pip" --version &>/dev/null; then
        return
    fi
    say "making .venv"
    "$python" -m venv --clear "$venv"
}

# pip takes a killed installation for a whole one, so only a pip that ended by itself clears the mark.
change() {
    local status=0
    touch "$state/unfinished"
    pip "$@" || status=$?
    if ((status < 128)); then rm "$state/unfinished"; fi
    return "$status"
}

# pip's cache does not record what a wheel was linked to, so each stack has a cache of its own.
compile() {
    local package=$1 folder cache=--no-cache-dir
    if folder=$("$venv/bin/python" -m pip cache dir 2>/dev/null); then cache=--cache-dir=$folder/pfc_mpi-$stack; fi
    say "building $package, which takes minutes the first time"
    # An isolated build of h5py would compile an old mpi4py first. Optimising these thin wrappers only costs time.
    CFLAGS="-O1 -g0 ${CFLAGS:-}" change install "$cache" --no-build-isolation --no-deps --force-reinstall \
        --no-binary "$package" "$package"
}

mpi4py_works() { holds 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI'; }
fft_works() { holds 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py_fft.fftw as f; assert f.fftlib["D"]'; }
h5py_has_mpi() { holds 'import mpi4py; mpi4py.rc.initialize = False; import h5py; assert h5py.get_config().mpi'; }

install_compiled() {
    if [[ -e $state/stack && $(<"$state/stack") != "$stack" ]]; then
        say "MPI, FFTW or HDF5 has changed"
        change uninstall --yes mpi4py mpi4py-fft h5py
    fi
    echo "$stack" >"$state/stack"
    if mpi4py_works && fft_works && { [[ -z $hdf5_lib ]] || h5py_has_mpi; }; then return; fi

    say "installing the build tools"
    change install --upgrade pip setuptools packaging
    change install Cython pkgconfig "numpy>=2"
    if ! mpi4py_works; then
        # The wheel takes whichever MPI the loader finds first, which is surely the right one only here.
        if mpi_is_the_systems && [[ $mpi_family == openmpi ]]; then
            change install --force-reinstall mpi4py
        else
            MPICC=${MPICC:-mpicc} compile mpi4py
        fi
        mpi4py_works || die "mpi4py cannot load the MPI library of $mpicc. Add its folder to LD_LIBRARY_PATH."
    fi
    if ! fft_works; then
        FFTW_INCLUDE_DIR=$fftw_include FFTW_LIBRARY_DIR=$fftw_lib compile mpi4py-fft
        fft_works || die "mpi4py-fft cannot load the FFTW in $fftw_lib. Add that folder to LD_LIBRARY_PATH."
    fi
    if [[ -n $hdf5_lib ]] && ! h5py_has_mpi; then
        # h5py refuses to be told of HDF5 in two ways.
        unset HDF5_DIR HDF5_PKGCONFIG_NAME
        if ! CC=${MPICC:-mpicc} HDF5_MPI=ON HDF5_INCLUDEDIR=$hdf5_include HDF5_LIBDIR=$hdf5_lib compile h5py || ! h5py_has_mpi; then
            die "h5py does not work with the HDF5 in $hdf5_lib. To do without it: make PARALLEL_HDF5=no"
        fi
    fi
}

# pip answers Ctrl-C with an ordinary failure, which must not clear the mark.
trap 'exit 130' INT
python=$(choose_python)
find_stack
if [[ -x $venv/bin/python && ! -e $state/unfinished && -e $state/$extras && $(<"$state/$extras") == "$(stamp)" ]]; then
    exit 0
fi

complete_stack "$python"
stack=$(describe_stack | digest)
make_venv
mkdir -p "$state"
# An old stamp would match again after a return to the old stack, although the packages have changed since.
if [[ $(cat "$state/mpi" 2>/dev/null) != "$(stamp)" ]]; then rm -f "$state"/mpi*; fi
install_compiled
say "installing pfc_mpi[$extras]"
change install --editable ".[$extras]"
# An editable install leaves no bytecode. Where Python may not write it, every rank would compile the source at each start.
"$venv/bin/python" -m compileall -q pfc_mpi || true
h5py_has_mpi || say "h5py is the wheel, which has no MPI: ranks will write each checkpoint in turn."
stamp | tee "$state/mpi" >"$state/$extras"
say "ready"
