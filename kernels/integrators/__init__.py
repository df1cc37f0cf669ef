"""Integrators: each turns a pixel's samples into radiance, and is an entry point."""
