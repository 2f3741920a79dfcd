"""For whoever has a card: each kernel and the whole job, against the CPU and the popcount peak.

Usage: python -m bench.gpu [DEVICE]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import Targets, best_of, input_file, print_machine, print_table, race, require
from gpuphylo.cuda import twins
from gpuphylo.engine.backend import Backend
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import choose_engine

POPC_A_CLOCK = 16  # on each multiprocessor, by NVIDIA's table of instruction throughput


def kernel_seconds(backend: Backend, case: twins.Case, repeats: int) -> float:
    with backend.active():
        arguments = [backend.upload(x) if isinstance(x, np.ndarray) else x for x in case.inputs]
        arguments += [backend.upload(output.copy()) for output in case.outputs]

    def work() -> None:
        with backend.active():
            for _ in range(repeats):
                getattr(backend.kernels, case.kernel)(*arguments)

    return best_of(3, work) / repeats


def kernels(gpu: Backend, side: int, depth: int, repeats: int) -> None:
    rows = {}
    for case in twins.cases(side, side, depth):
        if case.kernel not in rows:
            require(twins.agrees(case, twins.run_case(gpu, case)), case.kernel)
            card, core = kernel_seconds(gpu, case, repeats), kernel_seconds(CpuBackend(1), case, 1)
            rows[case.kernel] = [case.kernel, 1e3 * card, 1e3 * core, core / card]
    print_table(["Kernel", "GPU (ms)", "One CPU core (ms)", "Ratio"], list(rows.values()))


def share_of_peak(gpu: Backend, side: int, words: int, repeats: int) -> float:
    from cupy.cuda import runtime

    card = int(gpu.name.partition(":")[2])
    processors = runtime.deviceGetAttribute(runtime.cudaDevAttrMultiProcessorCount, card)
    hertz = 1e3 * runtime.deviceGetAttribute(runtime.cudaDevAttrClockRate, card)
    bits = np.random.default_rng(0).integers(2**64, size=(side, words), dtype=np.uint64)
    case = twins.Case("and_popcount", (bits, bits), (np.empty((side, side), np.int32),))
    return (
        2
        * side
        * side
        * words
        / kernel_seconds(gpu, case, repeats)
        / (POPC_A_CLOCK * processors * hertz)
    )


def jobs(device: str, paths: list[Path]) -> None:
    rows = []
    for path, options in zip(paths, ({}, {"approx": 0.1}, {"metric": "kf"}), strict=True):

        def job(
            where: str, keep: bool = False, path: Path = path, options: dict = options
        ) -> np.ndarray:
            return gp.distances(gp.read_trees(path), device=where, keep_on_device=keep, **options)

        require(np.allclose(job(device), job("cpu"), twins.TOLERANCE, 0), path.name)
        times = race(3, partial(job, device), partial(job, device, True), partial(job, "cpu"))
        rows.append([f"{path.stem} {options or ''}", *times])
    print_table(["File to matrix", "GPU (s)", "GPU, kept there (s)", "CPU, all cores (s)"], rows)


def main(device: str = "gpu") -> None:
    try:
        gpu = choose_engine(device, None).first
    except gp.DeviceError as error:
        raise SystemExit(str(error)) from None
    print_machine()
    kernels(gpu, 2048, 32, 20)
    share, targets = share_of_peak(gpu, 8192, 256, 5), Targets()
    print(
        f"AND-popcount: {share:.0%} of the card's peak (aim 60 %: "
        f"{targets.check('peak', share >= 0.6)}).\n"
    )
    jobs(device, [input_file("boot500"), input_file("boot500"), input_file("post300")])
    targets.finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
