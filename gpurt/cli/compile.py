"""gpurt compile."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from ..backends.cubin import OLDEST_ARCHITECTURE, cubin_of, ptx_of
from ..backends.cuda_setup import driver_fault, find_driver
from ..errors import GpurtError
from ..images.writing import write_whole
from ..kernels.entries import KERNELS, variants_of
from ..kernels.flags import VARIANTS
from .console import log

DEFAULT_ARCHITECTURE = 86


def _architecture(text: str) -> int:
    found = re.fullmatch(r"(?:sm_)?(\d{2,3})", text)
    if not found or int(found[1]) < OLDEST_ARCHITECTURE:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an architecture from sm_{OLDEST_ARCHITECTURE} on, such as sm_86"
        )
    return int(found[1])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--arch", type=_architecture, metavar="sm_XX", help="this machine's GPU, or sm_86, by default")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("gpurt-kernels"), metavar="DIR", help="gpurt-kernels by default"
    )
    parser.add_argument(
        "--variant", choices=VARIANTS, action="append", help="only this kernel variant; may be repeated"
    )
    parser.add_argument(
        "--kernel", choices=[k.name for k in KERNELS], action="append", help="only this kernel; may be repeated"
    )


def _own_architecture() -> int:
    driver = find_driver()
    if driver.architectures:
        return driver.architectures[0]
    fault = driver_fault(driver)
    log.info("compiling for sm_%d, as %s", DEFAULT_ARCHITECTURE, fault and fault.reason)
    return DEFAULT_ARCHITECTURE


def _save(path: Path, content: bytes) -> None:
    write_whole(path, lambda temporary: temporary.write_bytes(content))


def run(arguments: argparse.Namespace) -> None:
    kernels = [kernel for kernel in KERNELS if not arguments.kernel or kernel.name in arguments.kernel]
    chosen = [(k, variant) for variant in arguments.variant or VARIANTS for k in kernels if variant in variants_of(k)]
    if not chosen:
        raise GpurtError(f"{kernels[0].name} is only in the variant {variants_of(kernels[0])[0]}; leave out --variant")
    architecture = arguments.arch or _own_architecture()
    cubin_of(KERNELS[-1], "mesh", architecture)  # Fails before anything is written, if no linker can do it.
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GpurtError(f"{arguments.output}: cannot make this folder ({error.strerror}); choose another") from error
    row = "{:<24} {:>9} {:>12} {:>11} {:>6}"
    print(f"sm_{architecture}; spills and stack in bytes")
    print(row.format("kernel", "registers", "spill stores", "spill loads", "stack"))
    for kernel, variant in chosen:
        name, cubin = f"{kernel.name}-{variant}", cubin_of(kernel, variant, architecture)
        _save(arguments.output / f"{name}.ptx", ptx_of(kernel, variant).encode())
        _save(arguments.output / f"{name}.cubin", cubin.code)
        print(row.format(name, cubin.registers, cubin.spill_stores, cubin.spill_loads, cubin.stack), flush=True)
    log.info("wrote each kernel's .ptx and .cubin to %s", arguments.output)
