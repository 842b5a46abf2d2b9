# shellcheck shell=bash
# Everything that depends on your cluster. Each job reads this file when it starts.
#
# SLURM needs the account and the partition before that, so give them to sbatch, or put these in your profile:
#   export SBATCH_ACCOUNT=myproject SBATCH_PARTITION=compute

# The modules that were loaded for `make setup`, such as "gcc openmpi fftw hdf5 python".
: "${PFC_MODULES:=}"

# The environment that holds pfc_mpi with its mpi extra.
: "${PFC_VENV:=$PFC_HOME/.venv}"

# srun or mpirun, with any options. `srun --mpi=list` shows what your SLURM has; MPICH usually takes pmi2.
: "${PFC_LAUNCHER:=srun --mpi=pmix}"

# How often a job may requeue itself.
: "${PFC_MAX_REQUEUES:=20}"

# Compiled kernels go to ~/.cache/pfc_mpi. If the nodes cannot write there, name a folder that they share:
#   export PFC_MPI_CACHE=/scratch/$USER/pfc_mpi-cache

# If collective HDF5 writes hang under Open MPI, take its other I/O layer:
#   export OMPI_MCA_io=^ompio
