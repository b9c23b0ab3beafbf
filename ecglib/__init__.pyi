from .io.read import read_ecg as read_ecg
from .record import ECG as ECG
from .signal.beats import detect_beats as detect_beats
from .signal.waves import delineate as delineate
