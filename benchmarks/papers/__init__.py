"""The papers' experiments: ``python -m benchmarks.papers [--full] [NAME ...]``."""
