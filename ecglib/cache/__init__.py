"""Results kept on disk, under a digest of the code and the data that made them."""

from ecglib.cache.steps import Checkpoint, Stopwatch, cached, checkpoint, cpu_seconds, fingerprint

__all__ = ["Checkpoint", "Stopwatch", "cached", "checkpoint", "cpu_seconds", "fingerprint"]
