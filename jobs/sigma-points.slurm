#!/bin/bash
# An ensemble of sigma-point filters. Submit from this folder: sbatch sigma-points.slurm
#SBATCH --job-name=sigma-points
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=4:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

source ./slurm.sh
run_until_done verify sigma-points.toml "$@"
