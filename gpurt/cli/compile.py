"""gpurt compile."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from ..backends import CpuBackend
from ..backends.cubin import GPU_LAYOUTS, OLDEST_ARCHITECTURE, cubin_of, gpu_layout, ptx_of
from ..backends.cuda_setup import driver_fault, find_driver
from ..errors import GpurtError
from ..formats import load
from ..images.writing import write_whole
from ..kernels.entries import launched_with, variants_of
from ..kernels.flags import VARIANTS, Features, Variant, features_of, variant_name
from ..kernels.lang import Kernel
from ..kernels.probe import PROBE
from ..rendering.built_scene import BuiltScene
from ..scene import Camera
from ..tables import SceneTables
from ..tables.gpu_kernels import gpu_kernels
from ..tables.view import view_record, view_variant
from .console import log

DEFAULT_ARCHITECTURE = 86
_FORMER_NAMES = {"survey": "aovs"}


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
        "--scene", action="append", help="only the form of each kernel that this scene needs; may be repeated"
    )
    parser.add_argument(
        "--kernel",
        type=lambda name: _FORMER_NAMES.get(name, name),
        choices=list({kernel.name: None for layout in GPU_LAYOUTS.values() for kernel in gpu_kernels(layout)}),
        action="append",
        help="only this kernel; may be repeated",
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


def _features_for(source: str) -> Features:
    """With the default lights that a render would add to a bare model."""
    built = BuiltScene(SceneTables(load(source), CpuBackend(), "bvh"))
    if built.scene.default_lighting:
        built.set_up(None, built.scene.settings.size)
    camera, size = built.scene.camera, built.scene.settings.size
    view = view_record(camera or Camera(), size, "box", built.tables.center)
    return view_variant(built.tables, view)


def _chosen(arguments: argparse.Namespace) -> list[tuple[Kernel, Variant]]:
    layout = gpu_layout()
    kernels = [kernel for kernel in gpu_kernels(layout) if not arguments.kernel or kernel.name in arguments.kernel]
    if strays := sorted(set(arguments.kernel or ()) - {kernel.name for kernel in kernels}):
        raise GpurtError(f"{strays[0]} is not a kernel of the {layout.name} layout; set GPURT_GPU_LAYOUT to its own")
    named = arguments.variant or ([] if arguments.scene else VARIANTS)
    chosen: list[tuple[Kernel, Variant]] = [(k, name) for name in named for k in kernels if name in variants_of(k)]
    for features in map(_features_for, arguments.scene or ()):
        chosen += [(kernel, features_of(kernel, launched_with(kernel, features))) for kernel in kernels]
    if not chosen:
        raise GpurtError(f"{kernels[0].name} is only in the variant {variants_of(kernels[0])[0]}; leave out --variant")
    return list(dict.fromkeys(chosen))


def run(arguments: argparse.Namespace) -> None:
    chosen = _chosen(arguments)
    architecture = arguments.arch or _own_architecture()
    cubin_of(PROBE, "mesh", architecture)  # Fails before anything is written, if no linker can do it.
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GpurtError(f"{arguments.output}: cannot make this folder ({error.strerror}); choose another") from error
    names = [f"{kernel.name}-{variant_name(variant)}" for kernel, variant in chosen]
    row = "{:<" + str(max(24, *map(len, names))) + "} {:>9} {:>12} {:>11} {:>6}"
    print(f"sm_{architecture}; spills and stack in bytes; node layout {gpu_layout().name}")
    print(row.format("kernel", "registers", "spill stores", "spill loads", "stack"))
    for name, (kernel, variant) in zip(names, chosen, strict=True):
        cubin = cubin_of(kernel, variant, architecture)
        _save(arguments.output / f"{name}.ptx", ptx_of(kernel, variant).encode())
        _save(arguments.output / f"{name}.cubin", cubin.code)
        print(row.format(name, cubin.registers, cubin.spill_stores, cubin.spill_loads, cubin.stack), flush=True)
    log.info("wrote each kernel's .ptx and .cubin to %s", arguments.output)
