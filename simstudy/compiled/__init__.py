"""What every numba kernel builds on: JIT settings, the cache, SIMD lanes and random numbers."""
