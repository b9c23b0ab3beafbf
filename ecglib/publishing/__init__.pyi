from .parameters import require as require
from .results import decode_table as decode_table
from .results import read_notebook as read_notebook
from .results import read_results as read_results
from .run import Run as Run
from .run import published as published
