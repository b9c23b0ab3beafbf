from .analysis import Audit as Audit
from .analysis import audit as audit
from .exam import stress_test as stress_test
from .paired import compare as compare
from .rule import Rule as Rule
from .rule import load_rule as load_rule
from .table import PredictionTable as PredictionTable
from .table import read_predictions as read_predictions
