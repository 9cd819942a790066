"""A report, built from the top down. All that is passed in stays text."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path

from hees import __version__
from hees.files import writing
from hees.pages.charts import Chart

_FOLDER = Path(__file__).parent
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
_POLICY += "img-src data: blob:"


def plotly_script() -> Path:
    # Importing plotly would cost time and memory; only its script is wanted.
    plotly = find_spec("plotly")
    assert plotly is not None
    return Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js"


class Page:
    """One HTML page. Each method adds a part below the last."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1>", f'<p class="minor">{escape(subtitle)}</p>']
        self._figures: list[object] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def caution(self, text: str) -> None:
        self._parts.append(f'<p class="caution">{escape(text)}</p>')

    def tiles(self, facts: Iterable[tuple[str, str]]) -> None:
        cells = (f"<div><dt>{escape(name)}</dt><dd>{escape(it)}</dd></div>" for name, it in facts)
        self._parts.append(f"<dl>{''.join(cells)}</dl>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        words: int = 1,
        *,
        stacks: bool = False,
    ) -> None:
        """Adds a table whose first `words` columns hold text, and the rest figures.

        On a narrow screen it scrolls sideways, or if it `stacks`, each row becomes a list.
        """

        def row(tag: str, cells: Sequence[str]) -> str:
            opened = [f'{tag} class="words"' if i < words else tag for i in range(len(cells))]
            if stacks:
                titled = zip(opened, header, strict=True)
                opened = [f'{start} data-title="{escape(title)}"' for start, title in titled]
            pairs = zip(opened, cells, strict=True)
            return f"<tr>{''.join(f'<{start}>{escape(it)}</{tag}>' for start, it in pairs)}</tr>"

        body = row("th", header) + "".join(row("td", cells) for cells in rows)
        self._parts.append(f'<div class="card{" stacks" * stacks}"><table>{body}</table></div>')

    def charts(self, *charts: Chart, folded: str | None = None) -> None:
        """Adds charts, side by side if they fit. `folded` collapses them under that label."""
        cards = "".join(
            f'<figure class="card"><figcaption>{escape(chart.title)}</figcaption>'
            f'<div class="chart" data-figure="{len(self._figures) + i}"></div></figure>'
            for i, chart in enumerate(charts)
        )
        self._figures += [chart.figure() for chart in charts]
        grid = f'<div class="charts">{cards}</div>'
        if folded is not None:
            grid = f"<details><summary>{escape(folded)}</summary>{grid}</details>"
        self._parts.append(grid)

    def html(self) -> str:
        # No "<" may stand inside a script element.
        figures = json.dumps(self._figures, separators=(",", ":")).replace("<", "\\u003c")
        style, library, script = (
            path.read_text(encoding="utf-8")
            for path in (_FOLDER / "page.css", plotly_script(), _FOLDER / "page.js")
        )
        return "\n".join(
            [
                '<!doctype html><html lang="en"><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<title>{escape(self._title)}</title><link rel="icon" href="data:,">',
                f"<style>{style}</style><body>",
                *self._parts,
                f'<p class="minor">Written by hees {__version__}.</p>',
                f'<script type="application/json" id="figures">{figures}</script>',
                f"<script>{library}</script><script>{script}</script></body></html>\n",
            ]
        )

    def write(self, path: Path, option_name: str) -> None:
        with writing(path, option_name) as file:
            file.write(self.html())
