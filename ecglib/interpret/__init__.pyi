from .batch import interpret_files as interpret_files
from .batch import interpret_records as interpret_records
from .findings import interpret as interpret
from .local import calibrate_locally as calibrate_locally
from .result import Interpretation as Interpretation
