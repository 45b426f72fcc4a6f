"""Starting or joining a Dask cluster, and sharing the markers among its workers."""

import gc
import json
import logging
import secrets
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bits_cli.cohorts.hosts import BlockRequest, Demand, base_memory, choose_solver, extra_marker_bytes, with_structure
from bits_cli.errors import InputError, counted, import_extra
from bits_cli.genotypes.sources import RealValues
from bits_cli.genotypes.store import Allowance
from bits_cli.inputs.loading import Inputs
from bits_cli.journal import Journal
from bits_cli.model.markers import Markers
from bits_cli.options import ClusterOptions
from bits_cli.runtime import budget
from bits_cli.runtime.processes import prepare_workers, script_hidden
from bits_cli.runtime.resources import Resources, format_size
from bits_cli.version import __version__

LOOPBACK = "127.0.0.1"
_USABLE_SHARE = 0.7  # Dask pauses a worker at 80% of its memory limit.


class Cluster:
    def __init__(
        self,
        client: Any,
        shares: dict[str, Resources],
        inputs: Inputs,
        demand: Demand,
        is_iterative: bool,
        threads: int,
        journal: Journal,
    ) -> None:
        """`shares` is what each worker may use."""
        self.is_iterative, self.spreads_kinship, extra = is_iterative, not demand.has_paths, demand.on_workers
        self.allowance = Allowance(threads, 0)  # For K and the PCs, whose markers are streamed here.
        self._client, self._journal, self._run = client, journal, secrets.token_hex(8)
        self._keeps_cohorts = bool(demand.held)
        self._allowances = {}
        markers = -(-len(inputs.selection) // len(shares))
        self._block_bytes = worker_memory(inputs, markers, 0) - budget.DASK - budget.PROGRAM + extra
        for address, share in shares.items():
            needed = worker_memory(inputs, markers, share.threads) + extra
            share.require(needed, f"A block of {markers:,} markers on the worker {address}", ", or add workers")
            self._allowances[address] = Allowance(share.threads, (share.memory - needed) // (1 + len(demand.held)))
            journal.note(f"Worker {address}: {counted(share.threads, 'thread')}, {format_size(share.memory)}.")

    def place(self, request: BlockRequest) -> Markers:
        from bits_cli.cluster.merged_blocks import ClusterMarkers
        from bits_cli.cluster.remote import Caller, RemoteBlock

        if not self._keeps_cohorts:
            self.clear()
        parts = np.array_split(request.selection, len(self._allowances))
        blocks = [
            RemoteBlock(replace(request, selection=part), allowance, self._block_bytes, address)
            for part, (address, allowance) in zip(parts, self._allowances.items(), strict=True)
            if len(part)
        ]
        return ClusterMarkers(Caller(self._client, self._run, blocks, self._journal))

    def clear(self) -> None:
        from bits_cli.cluster.worker import forget

        if self._client.status == "running":
            with suppress(OSError):
                self._client.run(forget, self._run, on_error="ignore")


def worker_memory(inputs: Inputs, markers: int, threads: int) -> int:
    source = inputs.genotypes.source
    return (
        budget.DASK
        + budget.working_memory(source.sample_count, markers, threads)
        + markers * extra_marker_bytes(source)
    )


@contextmanager
def open_cluster(
    options: ClusterOptions, inputs: Inputs, sizes: list[int], demand: Demand, resources: Resources, journal: Journal
) -> Iterator[Cluster]:
    distributed = import_extra("distributed", "cluster", "Running on Dask")
    source = inputs.genotypes.source
    if isinstance(source, RealValues) or not source.files or not all(file.is_shared for file in source.files):
        raise InputError(
            "Dask workers read their markers from a .bed, .pgen or BGEN file. Convert with plink2 --make-pgen."
        )
    is_iterative = choose_solver(inputs, sizes, demand, resources.memory // 4, journal)
    demand = with_structure(demand, inputs, max(sizes), is_iterative)
    # The driver also keeps each step's column, to rebuild a lost block, and gathers a and d to checkpoint.
    driver = budget.DASK + base_memory(inputs, 0, 0) + 2 * demand.size + 64 * len(inputs.selection)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")  # A column of a biobank is megabytes long.
        if options.scheduler is not None:
            resources.require(driver, demand.purpose, demand.advice)
            client = stack.enter_context(_connect(distributed, options.scheduler))
            shares = _existing_workers(client, resources, journal)
        else:
            count = options.workers or 1
            threads = max(resources.threads // count, 1)
            each = worker_memory(inputs, -(-len(inputs.selection) // count), threads) + demand.on_workers
            resources.require(driver + count * each, f"A cluster of {counted(count, 'worker')}", ", or use fewer")
            client = start_local(distributed, count, stack)
            share = replace(resources, threads=threads, memory=(resources.memory - driver) // count)
            shares = dict.fromkeys(sorted(client.nthreads()), share)
        cluster = Cluster(client, shares, inputs, demand, is_iterative, resources.threads, journal)
        stack.callback(cluster.clear)
        journal.announce(f"Using {counted(len(shares), 'Dask worker')}.")
        yield cluster


def start_local(distributed: Any, workers: int, stack: ExitStack) -> Any:
    import dask

    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="bits-dask-", ignore_cleanup_errors=True))
    settings = {
        "temporary-directory": scratch,
        "distributed.worker.profile.enabled": False,
        "distributed.worker.multiprocessing-method": prepare_workers(),
    }
    stack.enter_context(dask.config.set(settings))
    stack.enter_context(script_hidden())
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,  # Each block keeps to its share of --memory by itself.
        host=LOOPBACK,
        dashboard_address=None,
        # Even without a dashboard the scheduler serves HTTP, by default on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(cluster)
    return stack.enter_context(distributed.Client(cluster, set_as_default=False))


def _connect(distributed: Any, scheduler: str) -> Any:
    address = scheduler
    if Path(scheduler).is_file() or ":" not in scheduler:
        try:  # Dask would wait for ever for a file that is not there.
            address = json.loads(Path(scheduler).read_text())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"--scheduler {scheduler} is neither an address such as tcp://HOST:8786 nor a Dask scheduler file."
            ) from None
    try:
        # Without a `security` argument, the client takes its TLS settings from Dask's configuration.
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error)
    gc.collect()  # Left until Python exits, the half-made client would hang on a thread that is gone.
    raise InputError(
        f"--scheduler: cannot connect to {address} ({cause}). Check that it runs, and Dask's TLS settings."
    )


def _existing_workers(client: Any, resources: Resources, journal: Journal) -> dict[str, Resources]:
    from bits_cli.cluster.remote import PATIENCE

    if not client.nthreads():
        journal.announce(f"Waiting up to {PATIENCE} s for a Dask worker.")
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ConnectionError(f"The Dask cluster has had no worker for {PATIENCE} s.") from None

    # Nested, so that it travels by value and runs where bits is not installed.
    def describe(dask_worker: Any) -> tuple[str | None, int, int | None]:
        import importlib.util

        version = importlib.import_module("bits_cli").__version__ if importlib.util.find_spec("bits_cli") else None
        return version, dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit

    shares = {}
    for address, (version, threads, limit) in sorted(client.run(describe).items()):
        if version != __version__:
            raise InputError(f"The worker {address} has bits-cli {version or 'missing'}. Install {__version__} there.")
        usable = int(_USABLE_SHARE * limit) if limit else resources.memory
        is_ours = not limit or (resources.memory_from == "--memory" and resources.memory < usable)
        source = resources.memory_from if is_ours else "70% of the worker's --memory-limit"
        shares[address] = Resources(threads, resources.memory if is_ours else usable, "Dask", source)
    return shares
