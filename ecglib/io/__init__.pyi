from .read import list_records as list_records
from .read import open_recording as open_recording
from .read import read_ecg as read_ecg
from .recording import Recording as Recording
from .table import read_columns as read_columns
from .table import write_table as write_table
