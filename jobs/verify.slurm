#!/bin/bash
# A verification campaign. Submit from this folder: sbatch verify.slurm
#SBATCH --job-name=verify
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=2:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

source ./slurm.sh
run_until_done verify verify.toml "$@"
