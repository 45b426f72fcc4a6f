"""HTML in which every value is text."""

import base64
import html
from collections.abc import Iterable, Sequence

from bits_cli.journal import printable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 1120px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-top: 2px solid #ccc; margin-top: 2.5rem; padding-top: 1rem }
img { max-width: 100% }
code { font-size: 13px }
.table { max-height: 27rem; overflow: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: 2px 7px; text-align: left; border-bottom: 1px solid #e4e4e4 }
th { white-space: nowrap; position: sticky; top: 0; background: #f3f3f3 }
.short { max-height: 12rem }
.number { text-align: right; white-space: nowrap }
.whole { white-space: nowrap }
.note { color: #555; font-size: 13px }
.warning { background: #fff4dc; border-left: 4px solid #e69f00; padding: .5rem 1rem }
"""


class Markup(str):
    """Text that is already HTML."""


def escape(value: object) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(escape, value))
    return "" if value is None else html.escape(printable(str(value)))


def tag(name: str, *content: object, **attributes: str) -> Markup:
    settings = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{settings}>{''.join(map(escape, content))}</{name}>")


def warning(text: str) -> Markup:
    return tag("p", text, class_="warning")


def image(png: bytes, description: str) -> Markup:
    return Markup(f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">')


def table(header: Sequence[str], rows: Iterable[Sequence[object]], style: str = "") -> Markup:
    body = list(rows)
    styles = [
        {"class_": "number"} if any(type(row[column]) in (int, float) for row in body) else {}
        for column in range(len(header))
    ]

    def line(cell: str, values: Sequence[object]) -> Markup:
        return tag("tr", *(tag(cell, value, **own) for value, own in zip(values, styles, strict=True)))

    content = tag("table", tag("thead", line("th", header)), tag("tbody", *(line("td", row) for row in body)))
    return tag("div", content, class_=f"table {style}".strip())


def document(title: str, parts: Iterable[Markup]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )
