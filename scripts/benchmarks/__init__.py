"""The benchmarks, one module for each subject. `scripts/benchmark` runs them."""
