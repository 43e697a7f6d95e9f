# Edit this once for your cluster. Every job script reads it.

# module load python openmpi
# source ~/backforce-venv/bin/activate

# If srun needs it, the plugin that suits the MPI library; `srun --mpi=list` shows the choices.
# export SLURM_MPI_TYPE=pmix

# A job that is still unfinished after this many restarts is left for you to look at.
most_restarts=20
