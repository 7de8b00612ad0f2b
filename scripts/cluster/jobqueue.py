"""One analysis on many nodes, with Dask workers that Slurm starts. Needs dask-jobqueue.

Every node must see the files and the checkpoint folder, under the same paths.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import streamq


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--series")
    parser.add_argument("--checkpoint", required=True, metavar="DIR")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="in each job")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    args = parser.parse_args()
    cluster = SLURMCluster(
        cores=args.cores,
        processes=args.cores,  # h5py lets only one thread of a process read at a time
        memory=f"{args.cores}GiB",
        walltime="01:00:00",
        interface=args.interface,
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=args.jobs)
        client.wait_for_workers(1)  # the queue can take longer than streamq would wait
        result = streamq.analyze(
            args.files, args.series, scheduler=client, checkpoint=args.checkpoint, memory="768MiB"
        )
    print(result.to_json())


if __name__ == "__main__":
    main()
