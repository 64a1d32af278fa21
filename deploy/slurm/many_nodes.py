"""Run `ifpca run` on SLURM workers across nodes. Needs: pip install 'ifpca-dask[slurm]'

    python deploy/slurm/many_nodes.py --jobs 10 --interface ib0 -- cohort.zarr -k 3 -o result

The scheduler runs here. A login node is shared, so every connection needs the TLS key that is
made for this run, and the dashboard listens on loopback (reach it with ssh -L). The input, the
output and the working directory must be on a file system that the nodes share.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile

from dask_jobqueue import SLURMCluster
from distributed import Client

from ifpca_dask.cli import main as ifpca


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs, each one worker")
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--job-memory", default="16GB", help="for each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network that the nodes share, such as ib0")
    parser.add_argument("--dashboard", default="127.0.0.1:8787")
    parser.add_argument("run", nargs="+", help="after --, the arguments of ifpca run")
    args = parser.parse_args()

    with (
        tempfile.TemporaryDirectory(prefix=".ifpca-tls-", dir=os.getcwd()) as keys,  # mode 700
        SLURMCluster(
            job_name="ifpca-worker",
            cores=args.cores,
            processes=1,  # the kernel releases the GIL, so threads do
            memory=args.job_memory,
            walltime=args.walltime,
            queue=args.partition,
            account=args.account,
            interface=args.interface,
            security=True,
            shared_temp_directory=keys,
            log_directory="ifpca-worker-logs",
            scheduler_options={"dashboard_address": args.dashboard},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(jobs=args.jobs)
        print(f"Scheduler: {cluster.scheduler_address}", file=sys.stderr)
        print(f"Dashboard: {client.dashboard_link}\nWaiting in the queue ...", file=sys.stderr)
        client.wait_for_workers((args.jobs + 1) // 2)  # the rest join the work as they start
        ifpca(["run", *args.run])


if __name__ == "__main__":
    main()
