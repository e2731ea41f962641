"""Results as HTML for notebooks, in the notebook's own colours."""

from collections.abc import Iterable, Mapping
from html import escape

_CELL = "text-align:left;padding:2px 14px 2px 0"


def as_html(title: str, figures: Mapping[str, object], remarks: Iterable[str | None]) -> str:
    """A figure or a remark that is None is left out."""
    rows = "".join(
        f'<tr><th style="{_CELL}">{escape(name)}</th><td style="{_CELL}">{escape(str(figure))}</td></tr>'
        for name, figure in figures.items()
        if figure is not None
    )
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in remarks if remark)
    return (
        f'<div style="max-width:52em"><p><b>{escape(title)}</b></p>'
        f'<table style="margin:0;font-variant-numeric:tabular-nums">{rows}</table>'
        + (f'<ul style="opacity:.8;font-size:90%;margin:.6em 0;padding-left:1.2em">{notes}</ul>' if notes else "")
        + "</div>"
    )
