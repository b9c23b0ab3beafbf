"""Altair charts in the book's style. Importing this also styles the charts that you write."""

from ecglib.charts.paper import ecg_paper
from ecglib.charts.plots import dots, ellipses, heatmap, lines, scatter, shares
from ecglib.charts.sliders import reconstruction, referral
from ecglib.charts.text import say, table
from ecglib.charts.theme import panels

__all__ = [
    "dots",
    "ecg_paper",
    "ellipses",
    "heatmap",
    "lines",
    "panels",
    "reconstruction",
    "referral",
    "say",
    "scatter",
    "shares",
    "table",
]
