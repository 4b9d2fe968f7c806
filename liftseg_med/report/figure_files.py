"""Matplotlib figures as files for a paper, and as SVG within a page."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
from markupsafe import Markup
from matplotlib.collections import Collection
from matplotlib.figure import Figure

CREATOR = "liftseg-med"  # by which our files are told from a user's

STYLE = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "grid.color": "#e0e4ea",
    "grid.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",  # text stays text, which journals ask for and editors can change
    "pdf.fonttype": 42,
    "svg.hashsalt": "liftseg-med",  # else the ids, and so the bytes, differ from run to run
}


@dataclass(frozen=True)
class Link:
    """Where a point leads in a page, and what hovering over it says."""

    address: str
    title: str


@dataclass(frozen=True)
class Rendered:
    """One figure in three forms. Only `html` has links, and so patients' ids."""

    svg: bytes
    pdf: bytes
    html: Markup


LinkedPoints = list[tuple[Collection, Sequence[Link]]]  # scatter plots, with a link for each point


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and render within this, so that a user's matplotlibrc changes nothing."""
    with matplotlib.style.context(["default", STYLE]):
        yield


def render_figure(figure: Figure, points: LinkedPoints | None = None) -> Rendered:
    """The files hold no date, so the same figure gives the same bytes."""
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"Creator": CREATOR, "CreationDate": None})
    figure.set_layout_engine("none")  # the layout is found, and need not be again
    svg = _to_svg(figure)
    return Rendered(svg, pdf.getvalue(), _to_html(figure, points) if points else _inline(svg))


def _to_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Creator": CREATOR, "Date": None})
    return buffer.getvalue()


def _to_html(figure: Figure, points: LinkedPoints) -> Markup:
    """Matplotlib gives a point an address but no title, so it gets a number to be replaced."""
    links: list[Link] = []
    for plot, own_links in points:
        plot.set_urls([f"point-{len(links) + index}" for index in range(len(own_links))])
        links += own_links

    def anchor(numbered: re.Match[str]) -> str:
        link = links[int(numbered[1])]
        return Markup('<a href="{}"><title>{}</title>').format(link.address, link.title)

    numbered_svg = str(_inline(_to_svg(figure)))
    return Markup(re.sub(r'<a [^>]*href="point-(\d+)"[^>]*>', anchor, numbered_svg))


def _inline(svg: bytes) -> Markup:
    """Without the XML declaration and the metadata, which have no place in HTML."""
    text = re.sub("<metadata>.*?</metadata>", "", svg.decode(), flags=re.DOTALL)
    return Markup(text[text.index("<svg") :])
