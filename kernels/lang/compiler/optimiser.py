"""LLVM's optimiser, run the same way for every target."""

from __future__ import annotations

from typing import Any

from llvmlite import binding


def set_target(module: Any, machine: Any) -> None:
    module.triple, module.data_layout = machine.triple, str(machine.target_data)


def optimised(text: str, machine: Any) -> Any:
    """The module whose IR is `text`, optimised for `machine`.

    LLVM's own vectorisers and loop unrolling are off: kernels say where they want SIMD, and unrolling costs registers.
    """
    module = binding.parse_assembly(text)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.loop_unrolling = tuning.slp_vectorization = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module
