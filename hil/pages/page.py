"""Render a page from a template, with its plots and the plotting library inside it."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from hil.core.amounts import digits_beside, duration, instant, number
from hil.core.version import __version__
from hil.results.checks.words import state_words
from hil.scenarios.tested import spelt

TEMPLATES = Path(__file__).with_name("templates")


def plotly_source() -> str:
    """Return plotly.js as the plotly package ships it, without the cost of importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ImportError("Reports need the plotly package. Install dvoc-hil again.")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def render(template: str, **context: Any) -> str:
    """Everything in `context` is escaped, so users' text stays text."""
    page = _environment().get_template(template)
    return page.render(version=__version__, plotly_source=plotly_source, **context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # most processes render one page, so the time goes into compiling
    )
    environment.filters["number"] = lambda x, digits=5: "–" if x is None else number(x, digits)
    environment.filters["instant"] = lambda x: "–" if x is None else instant(x).removesuffix(" s")
    environment.filters["duration"] = duration
    environment.filters["spelt"] = spelt
    environment.globals |= {"digits_beside": digits_beside, "state_words": state_words}
    environment.filters["percent"] = percent
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def percent(value: float) -> str:
    """A value that is not 0 never reads as 0."""
    if abs(value) >= 1000:
        return "> 999%" if value > 0 else "< -999%"
    return f"{value:.0f}%" if abs(value) >= 10 else f"{value:.2g}%"
