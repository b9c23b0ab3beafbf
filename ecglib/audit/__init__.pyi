from .analysis import Audit as Audit
from .analysis import audit as audit
from .table import PredictionTable as PredictionTable
from .table import read_predictions as read_predictions
