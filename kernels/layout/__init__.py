"""Each table's record, declared once. The host fills arrays of `dtype_of(record)`; kernels read fields by name."""
