"""When can your own classifier be trusted? An audit of a table of its predictions."""

from ecglib.audit.analysis import Audit, audit
from ecglib.audit.table import PredictionTable, read_predictions

__all__ = ["Audit", "PredictionTable", "audit", "read_predictions"]
