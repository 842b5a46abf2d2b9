# shellcheck shell=bash
# Finding MPI, FFTW and parallel HDF5, and installing those that are missing. Sourced by setup.sh.

say() { printf 'setup: %s\n' "$*" >&2; }
die() { say "$@"; exit 1; }
has() { command -v "$1" >/dev/null; }
pkg() { pkg-config "$@" 2>/dev/null; }

# A distribution's HDF5 belongs to the distribution's MPI, and must not be mixed with a module's.
mpi_is_the_systems() { [[ -z $mpicc || $mpicc == /usr/bin/mpicc* || $mpicc == /bin/mpicc* ]]; }

# The folder under a prefix that holds a shared library.
library_folder() {
    local prefix=$1 name=$2 folder
    for folder in "$prefix/lib64" "$prefix/lib" "$prefix/lib/$(uname -m)-linux-gnu"; do
        if [[ -e $folder/lib$name.so || -e $folder/lib$name.dylib ]]; then
            echo "$folder"
            return
        fi
    done
}

prefix_of() { if has "$1"; then dirname "$(dirname "$(command -v "$1")")"; fi; }

find_mpi() {
    local words
    # Cray's wrapper is cc. It may come with flags.
    read -ra words <<<"${MPICC:-mpicc}"
    mpicc=$(command -v "${words[0]}" || true) mpi_version="" mpi_family=mpich
    # A wrapper can outlive its headers, so ask the header itself.
    if [[ -n $mpicc ]] && { has mpirun || has mpiexec || has srun; }; then
        mpi_version=$("$mpicc" "${words[@]:1}" -E -dM -x c - <<<'#include <mpi.h>' 2>/dev/null |
            grep -E '^#define ((OMPI_(MAJOR|MINOR|RELEASE)|MPICH|I_MPI|MPI)_VERSION) ' | sort || true)
    fi
    if [[ -n ${MPICC:-} && -z $mpi_version ]]; then
        die "MPICC is '$MPICC', which does not find mpi.h, or there is no mpirun, mpiexec or srun. Load the MPI module."
    fi
    if [[ -z $mpi_version || $mpi_version == *OMPI_* ]]; then mpi_family=openmpi; fi
}

find_fftw() {
    local prefix
    for prefix in "${FFTW_ROOT:-}" "${FFTW_DIR:-}" "${FFTW_HOME:-}" "${EBROOTFFTW:-}" \
        "$(prefix_of fftw-wisdom)" "$(pkg --variable=prefix fftw3)" /usr; do
        fftw_include=$prefix/include fftw_lib=$(library_folder "$prefix" fftw3)
        if [[ -n $prefix && -e $fftw_include/fftw3.h && -n $fftw_lib ]]; then return; fi
    done
    fftw_include="" fftw_lib=""
}

accept_hdf5() {
    [[ -n $2 ]] && grep -qs '^#define H5_HAVE_PARALLEL 1' "$1"/H5pubconf*.h || return 1
    hdf5_include=$1 hdf5_lib=$2
}

find_hdf5() {
    local prefix include lib
    hdf5_include="" hdf5_lib=""
    if [[ ${PARALLEL_HDF5:-} == no ]]; then return; fi
    for prefix in "${HDF5_DIR:-}" "${HDF5_ROOT:-}" "${HDF5_HOME:-}" "${EBROOTHDF5:-}" "$(prefix_of h5pcc)"; do
        if [[ -n $prefix ]] && accept_hdf5 "$prefix/include" "$(library_folder "$prefix" hdf5)"; then return; fi
    done
    # Fedora's MPI modules name the folders that hold everything built against them.
    if accept_hdf5 "${MPI_INCLUDE:-}" "${MPI_LIB:-}"; then return; fi
    if mpi_is_the_systems && pkg --exists "hdf5-$mpi_family"; then
        read -r include _ <<<"$(pkg --cflags-only-I "hdf5-$mpi_family")"
        read -r lib _ <<<"$(pkg --libs-only-L "hdf5-$mpi_family")"
        accept_hdf5 "${include#-I}" "${lib#-L}" || true
    fi
}

find_stack() {
    find_mpi
    find_fftw
    find_hdf5
}

# Changes whenever what was compiled against the stack has to be compiled again.
describe_stack() {
    printf '%s\n' "$mpicc" "$mpi_version" "$fftw_lib" "$hdf5_lib"
    if [[ -n $hdf5_lib ]]; then grep -h '^#define H5_VERSION ' "$hdf5_include"/H5pubconf*.h; fi
}

# Records a missing part, and its packages for apt, dnf and Homebrew.
lack() { missing+="${missing:+, }$1" apt+=" $2" dnf+=" $3" brew+="${4:+ $4}"; }

list_missing() {
    local python=$1 version
    missing="" apt="" dnf="" brew=""
    has cc || lack "a C compiler" build-essential gcc ""
    if ! "$python" -c 'import ensurepip, sysconfig; open(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null; then
        version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
        lack "Python's headers and venv" "python$version-dev python$version-venv" "python$version-devel" "python@$version"
    fi
    [[ -n $mpi_version ]] || lack "MPI (mpicc or \$MPICC, and mpirun, mpiexec or srun)" "openmpi-bin libopenmpi-dev" openmpi-devel open-mpi
    [[ -n $fftw_lib ]] || lack FFTW libfftw3-dev fftw-devel fftw
    essential=$missing
    if [[ -z $hdf5_lib && ${PARALLEL_HDF5:-} != no ]]; then
        lack "parallel HDF5" "libhdf5-$mpi_family-dev pkg-config" "hdf5-$mpi_family-devel" hdf5-mpi
    fi
}

apt_install() {
    local run=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=120) packages
    has apt-get || return 1
    if ((EUID != 0)); then
        sudo -n true 2>/dev/null || return 1
        run=(sudo -n "${run[@]}")
    fi
    read -ra packages <<<"$apt"
    say "installing$apt"
    # One unreachable source need not stop the packages that the others have.
    "${run[@]}" update >&2 || say "apt-get update failed; trying the package lists at hand"
    "${run[@]}" install -y --no-install-recommends "${packages[@]}" >&2
}

# Ends the script unless all that is essential is there. Parallel HDF5 is not.
complete_stack() {
    local python=$1
    list_missing "$python"
    if [[ -n $missing && -z ${LOADEDMODULES:-} ]] && mpi_is_the_systems && apt_install; then
        hash -r
        find_stack
        list_missing "$python"
    fi
    if [[ -z $missing ]]; then return; fi
    if [[ -z $essential ]] && ! mpi_is_the_systems; then
        say "no parallel HDF5 was found for $mpicc. To have one, load its module or set HDF5_DIR
  (Fedora: sudo dnf install$dnf; macOS: brew install$brew)."
        return
    fi
    say "not found: $missing. To install:
  Debian, Ubuntu:  sudo apt-get install$apt
  Fedora, RHEL:    sudo dnf install$dnf && module load mpi/$mpi_family-$(uname -m)
  macOS:           ${brew:+brew install}${brew:-xcode-select --install}
  a cluster:       load the modules (see docs/cluster.md)"
    if [[ -n $essential ]]; then die "cannot go on without $essential."; fi
}
