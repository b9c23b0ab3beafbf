"""Altair charts in the book's style. Importing this also styles the charts that you write."""

from ecglib.charts.diagrams import diagram
from ecglib.charts.figures import figure, note, panels, tabs
from ecglib.charts.paper import ecg_paper
from ecglib.charts.plots import dots, ellipses, heatmap, lines, scatter, shares
from ecglib.charts.sliders import among_clusters, reconstruction, referral
from ecglib.charts.text import say, table

__all__ = [
    "among_clusters",
    "diagram",
    "dots",
    "ecg_paper",
    "ellipses",
    "figure",
    "heatmap",
    "lines",
    "note",
    "panels",
    "reconstruction",
    "referral",
    "say",
    "scatter",
    "shares",
    "table",
    "tabs",
]
