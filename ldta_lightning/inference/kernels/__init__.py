"""The E-steps as fused SIMD kernels for the CPU."""
