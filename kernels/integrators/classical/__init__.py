"""The classical integrators: `whitted`, `raycast` and `ao`."""
