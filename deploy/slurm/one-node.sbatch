#!/usr/bin/env bash
# One node. From a shell in which `ifpca` works, give it the arguments of `ifpca run`:
#
#   sbatch deploy/slurm/one-node.sbatch cohort.zarr -k 3 -o result
#
# Threads and memory follow the allocation. If the walltime ends, submit the same line again:
# finished blocks are not scored twice.
#SBATCH --job-name=ifpca
#SBATCH --nodes=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=16G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --output=ifpca-%j.log

# exec lets SLURM's SIGTERM reach the run, which then cleans up.
exec ifpca run "$@"
