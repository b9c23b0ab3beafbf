"""A method as a row of pictured steps, from the signal to the confidence."""

import html
from collections.abc import Sequence

from IPython.display import HTML

from ecglib.charts.figures import captioned

_RING = "m-{0} 0a{0} {0} 0 1 0 {1} 0a{0} {0} 0 1 0-{1} 0"
_DOT = _RING.format(2.5, 5)
_BEAT = "l4 0q3-6 6 0l3 0 2 3 3-24 3 28 2-7 4 0q5-11 10 0l3 0"
# Strokes on a canvas of 80 by 40.
_PICTURES = {
    "trace": f"M0 29{_BEAT}{_BEAT}",
    "beat": f"M20 29{_BEAT}M22 2h-6v36h6M58 2h6v36h-6",
    "bumps": "M2 35h8c6 0 6-29 11-29s5 29 11 29h16c6 0 6-24 11-24s5 24 11 24h8",
    "numbers": "M8 22h64M16 22v-18M26 22v12M36 22v-11M46 22v6M56 22v-5M66 22v3",
    "clusters": f"M22 22{_RING.format(15, 30)}M57 17{_RING.format(12, 24)}"
    f"M17 18{_DOT}M27 26{_DOT}M57 17{_DOT}",
    "line": f"M28 38L52 2M16 12{_DOT}M24 22{_DOT}M31 8{_DOT}M52 30{_DOT}M58 16{_DOT}M66 28{_DOT}",
    "network": f"M14 6L40 13 66 20 40 27 14 34 40 13 14 20 40 27 14 6{_DOT}M14 20{_DOT}"
    f"M14 34{_DOT}M40 13{_DOT}M40 27{_DOT}M66 20{_DOT}",
    "votes": f"M8 34h64M20 26{_DOT}M44 26{_DOT}M52 26{_DOT}M52 18{_DOT}M52 10{_DOT}M60 26{_DOT}",
    "gauge": f"M12 35a28 28 0 0 1 56 0M40 35{_DOT}M40 35L54 17M40 7v5M20 15l3 4M60 15l-2 3",
    "decision": "M6 20h22L44 9h6M28 20L44 31h6M57 9l4 4 9-10M59 27q0-5 5-5t4 6l-4 4M64 37v1",
    "people": f"M22 12{_RING.format(6, 12)}M10 36q12-26 24 0M58 12{_RING.format(6, 12)}"
    "M46 36q12-26 24 0",
}


def diagram(steps: Sequence[tuple[str, str, str]], caption: str) -> HTML:
    """Each step is a picture's name, a title and a few words."""
    if unknown := [picture for picture, _, _ in steps if picture not in _PICTURES]:
        raise ValueError(f"No picture {unknown[0]!r}: choose from {', '.join(_PICTURES)}.")
    items = "".join(
        '<li><svg viewBox="-2 -2 84 44" width="84" aria-hidden="true" fill="none" '
        f'stroke="currentColor" stroke-width="2"><path d="{_PICTURES[picture]}"/></svg>'
        f"<div><b>{html.escape(title)}</b> {html.escape(words)}</div></li>"
        for picture, title, words in steps
    )
    return captioned("Figure", f'<ol class="ecg-diagram">{items}</ol>', caption)
