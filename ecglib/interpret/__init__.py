"""From a recording to findings, and from findings to words."""

from ecglib.interpret.findings import SHORTEST, Interpretation, interpret

__all__ = ["SHORTEST", "Interpretation", "interpret"]
