#!/bin/bash
# A placement study. Submit from this folder: sbatch place.slurm
#SBATCH --job-name=place
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=2:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

source ./slurm.sh
run_until_done place place.toml "$@"
