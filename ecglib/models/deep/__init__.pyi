from .classifier import DeepClassifier as DeepClassifier
from .classifier import Preset as Preset
from .draws import Draws as Draws
from .network import Architecture as Architecture
from .training import Schedule as Schedule
