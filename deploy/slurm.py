"""Run a study on SLURM: the scheduler in this process, the workers in jobs, all on mutual TLS."""

import argparse
import shlex
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil
from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from distributed import Client, Security

import dstress
from dstress.cli import reporting
from dstress.simulation.cluster.local import private_scratch

ROLES = ("scheduler", "worker", "client")


def positive(text: str) -> int:
    """A whole number above zero."""
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def size(text: str) -> int:
    """Bytes, from text such as 4GiB. A bare number is more likely a slip than bytes."""
    if parse_bytes(text) < 2**28:
        raise argparse.ArgumentTypeError(f"{text} is too little; give a size such as 4GiB")
    return parse_bytes(text)


def parse(arguments: Sequence[str] | None = None) -> argparse.Namespace:
    """The command line, checked for what would otherwise fail only inside a job."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("study", type=Path, help="the study's TOML file")
    add("--out", required=True, help="the cube: a path that every node sees, or an s3:// URL")
    add("--certs", required=True, type=Path, help="the folder that make-certs.sh wrote")
    add("--interface", required=True, help="the network interface on every node, such as ib0")
    add("--jobs", type=positive, default=4, help="jobs at a time (default: 4)")
    add("--cores", type=positive, default=8, help="workers in each job (default: 8)")
    add("--memory", type=size, default="4GiB", help="for each worker (default: 4GiB)")
    add("--minutes", type=positive, default=240, help="each job's time limit (default: 240)")
    add("--queue", help="the partition")
    add("--account", help="the account to charge")
    add("--logs", type=Path, default="slurm-logs", help="for job output (default: slurm-logs)")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="compute only what the cube lacks")
    existing.add_argument("--extend", action="store_true", help="grow the cube into this study")
    existing.add_argument("--overwrite", action="store_true", help="replace an existing cube")
    options = parser.parse_args(arguments)

    options.certs, options.logs = options.certs.absolute(), options.logs.absolute()
    for path in map(str, (options.certs, options.logs)):
        if shlex.quote(path) != path:  # dask-jobqueue does not quote them in the job script
            parser.error(f"{path} must not contain spaces or special characters")
    for name in ("ca.pem", *(f"{role}.{kind}" for role in ROLES for kind in ("pem", "key"))):
        if not (options.certs / name).is_file():
            parser.error(f"{options.certs} lacks {name}; make it with make-certs.sh")
    interfaces = [
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(address.family == socket.AF_INET for address in addresses)
    ]
    if options.interface not in interfaces:
        parser.error(f"there is no interface {options.interface}; choose from {interfaces}")
    if shutil.which("sbatch") is None:
        parser.error("sbatch is not on PATH; run this on a node that can submit jobs")
    return options


def security(folder: Path) -> Security:
    """Mutual TLS from the files of make-certs.sh."""
    return Security(
        require_encryption=True,
        tls_ca_file=str(folder / "ca.pem"),
        **{f"tls_{role}_cert": str(folder / f"{role}.pem") for role in ROLES},
        **{f"tls_{role}_key": str(folder / f"{role}.key") for role in ROLES},
    )


async def submit(cluster: SLURMCluster, jobs: int) -> None:
    """Submit the first jobs. `scale` alone would only log a refusal, and leave the run waiting."""
    cluster.scale(jobs=jobs)
    try:
        await cluster
    except RuntimeError as error:
        reason = str(error).rpartition("stderr:")[2].strip()
        raise dstress.ClusterError(f"SLURM refused a job: {reason}") from None


def replace_ended_jobs(cluster: SLURMCluster, jobs: int, stop: threading.Event) -> None:
    """Submit a new job for each whose workers have all left, until `stop` is set.

    `cluster.adapt` does not: it goes on counting a job that has ended. A job that never
    connected is not replaced, so a faulty job script cannot flood the queue.
    """
    running: set[str] = set()

    async def check() -> None:  # on the cluster's own thread, which changes what this reads
        nonlocal running
        # A job's workers bear its name, with a number added if there are several.
        names = {job for name in cluster.observed for job in (name, name.rpartition("-")[0])}
        before, running = running, names.intersection(cluster.worker_spec)
        if before - running:
            await cluster.scale_down(before - running)
        if len(cluster.worker_spec) < jobs:
            cluster.scale(jobs=jobs)

    while not stop.wait(1):
        cluster.sync(check)


@contextmanager
def slurm_cluster(options: argparse.Namespace) -> Iterator[SLURMCluster]:
    """A scheduler and its jobs, which are cancelled on leaving."""
    seconds = 60 * options.minutes
    with (
        # HTTP asks for no certificate, and by default serves logs and call stacks.
        dask.config.set({"distributed.scheduler.http.routes": ["distributed.http.health"]}),
        private_scratch(),
        SLURMCluster(
            job_name="dstress",
            queue=options.queue,
            account=options.account,
            walltime=f"{options.minutes // 60:02}:{options.minutes % 60:02}:00",
            cores=options.cores,
            processes=options.cores,
            memory=f"{options.cores * options.memory}B",
            log_directory=str(options.logs),
            # Add here what a node needs to run this Python, such as "module load python".
            job_script_prologue=[
                # dask's sampling profiler takes the GIL a hundred times a second.
                "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
                # On a shared node, HTTP must serve nothing, and the scratch folder be private.
                "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
                "DASK_TEMPORARY_DIRECTORY=$(mktemp -d) || exit",
                "export DASK_TEMPORARY_DIRECTORY",
                """trap 'rm -rf "$DASK_TEMPORARY_DIRECTORY"' EXIT""",
            ],
            worker_extra_args=[
                # Workers hand over their data and leave before SLURM ends the job.
                f"--lifetime={seconds * 92 // 100}s",
                f"--lifetime-stagger={seconds * 2 // 100}s",
                "--no-dashboard",
                "--dashboard-address=127.0.0.1:0",
            ],
            protocol="tls",
            security=security(options.certs),
            interface=options.interface,
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
    ):
        cluster.sync(submit, cluster, options.jobs)
        stop = threading.Event()
        keeper = threading.Thread(target=replace_ended_jobs, args=(cluster, options.jobs, stop))
        keeper.start()
        try:
            yield cluster
        finally:
            stop.set()
            keeper.join()


def main() -> int:
    """Run the study, and return the exit status."""
    options = parse()
    for ending in (signal.SIGTERM, signal.SIGHUP):  # cancel the jobs, as Ctrl-C does
        if signal.getsignal(ending) != signal.SIG_IGN:  # as under nohup
            signal.signal(ending, signal.default_int_handler)
    try:
        with reporting(), slurm_cluster(options) as cluster, Client(cluster) as client:
            print(f"Submitted {options.jobs} job(s); logs go to {options.logs}.", file=sys.stderr)
            dstress.run(
                options.study,
                options.out,
                client=client,
                resume=options.resume,
                extend=options.extend,
                overwrite=options.overwrite,
            )
    except KeyboardInterrupt:
        print("Stopped. Finished chunks are kept: run again with --resume.", file=sys.stderr)
        return 130
    print(f"Wrote {options.out}.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
