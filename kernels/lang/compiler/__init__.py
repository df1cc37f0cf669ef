"""The dialect as a Numba target.

Numba reads each function's bytecode and infers its types, against the dialect's own operations instead of NumPy's:
that is what keeps literals and integer arithmetic at 32 bits. All of a kernel's functions are then lowered into one
LLVM module, which is optimised once, and becomes machine code for the CPU or PTX for a GPU.
"""
