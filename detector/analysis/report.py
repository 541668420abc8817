"""An analysis as one HTML page that needs no other file and runs no script."""

import base64
import io
from importlib import resources
from typing import Any

from ingest.extras import require


def require_report_extra() -> None:
    for module in ("jinja2", "matplotlib"):
        require(module, extra="report", purpose="the HTML report")


def render(analysis: dict[str, Any]) -> str:
    """The report of what `survey.analyze` returned, or of its JSON read back."""
    require_report_extra()
    import jinja2
    from matplotlib import style

    from detector.analysis import charts

    def chart(name: str) -> str:
        image = io.BytesIO()
        with style.context(["default", charts.STYLE]):
            getattr(charts, name)(analysis).savefig(image, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    template = resources.files("detector.analysis").joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(analysis, chart=chart, law_names=charts.LAWS)


def _number(value: float | None, form: str = ".3g") -> str:
    if value is None:
        return "n/a"
    text = format(value, form).replace("e-0", "e-")
    if not text.strip("-+0."):
        text = text.lstrip("-+")
    return text.replace("-", "\N{MINUS SIGN}")
