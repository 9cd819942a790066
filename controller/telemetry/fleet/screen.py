"""A broker's rigs in the terminal: one live screen, or plain lines in a log."""

import time
from collections import Counter

from rich.cells import set_cell_size
from rich.console import Console
from rich.live import Live
from rich.text import Text

from controller.telemetry.fleet.rigs import Overview, RigRow
from controller.telemetry.status.terminal import COLOURS, shown

_LOG_S = 10.0
_PAGE_S = 4.0
# Each title and width, which is negative for text that stands to the left.
_COLUMNS = {"State": -9, "Policy": -9, "Load": 11, "CTI": 9, "Effic.": 7, "Min SoC": 7, "Left": 9}


class Screen:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True)
        self._states: dict[str, str] = {}
        self._problem: str | None = "connecting"
        self._due_s = 0.0

    def show(self, overview: Overview) -> None:
        if self._console.is_terminal:
            self._live.start()
            self._live.update(self._page(overview), refresh=True)
            return
        if overview.trouble != self._problem or (overview.rigs and time.monotonic() >= self._due_s):
            self._due_s = time.monotonic() + _LOG_S * bool(overview.rigs)
            self.print_all(overview)
        else:
            changed = [row for row in overview.rigs if self._states.get(row.rig) != row.state]
            self._print(_lines(changed, overview)[1:])
        self._states = {row.rig: row.state for row in overview.rigs}
        self._problem = overview.trouble

    def close(self) -> None:
        self._live.stop()

    def print_all(self, overview: Overview) -> None:
        self._print([_headline(overview), *_lines(overview.rigs, overview)])

    def _print(self, lines: list[Text]) -> None:
        if lines:
            self._console.print(Text("\n").join(lines), soft_wrap=True)

    def _page(self, overview: Overview) -> Text:
        """One screenful. Rigs that do not fit are shown in turn."""
        room = max(self._console.height - 4, 1)
        pages = max(-(-len(overview.rigs) // room), 1)
        page = int(time.monotonic() / _PAGE_S) % pages
        lines = _lines(overview.rigs[page * room : (page + 1) * room], overview)
        foot = f"Page {page + 1} of {pages}. " * (pages > 1) + "Ctrl-C ends the monitor."
        lines = [_headline(overview), *lines, Text(foot, style="dim")]
        return Text("\n", no_wrap=True, overflow="ellipsis").join(lines)


def _headline(overview: Overview) -> Text:
    counts = Counter(row.state for row in overview.rigs)
    facts = [f"{count} {state}" for state, count in counts.items()] or ["no rigs yet"]
    facts += [f"{overview.ignored:,} messages ignored"] * bool(overview.ignored)
    return Text(f"{overview.broker}: {overview.trouble or ', '.join(facts)}", style="bold")


def _lines(rows: list[RigRow], overview: Overview) -> list[Text]:
    """A heading and the rows, or nothing. A rich table of a hundred rows is too slow to draw."""
    width = max((Text(row.rig).cell_len for row in overview.rigs), default=0)
    has_sources = any(row.source_w is not None for row in overview.rigs)
    columns = _COLUMNS | ({"Sources": 11} if has_sources else {})
    lines = [Text(_aligned("Rig", width, list(columns), columns), style="dim")]
    for row in rows:
        cells = [
            row.state,
            row.policy or "-",
            shown(row.load_w, ",.1f", "W"),
            shown(row.cti_voltage_v, ".2f", "V"),
            shown(row.efficiency or None, ".1%"),
            shown(row.lowest_soc, ".1%"),
            shown(row.time_left_s and row.time_left_s / 60, ",.0f", "min"),
            *[shown(row.source_w, ",.1f", "W")] * has_sources,
        ]
        text = f"{_aligned(row.rig, width, cells, columns)}  {row.note or ''}".rstrip()
        # A payload could hold the terminal's own control codes.
        printable = "".join(it if it.isprintable() else "?" for it in text)
        lines.append(Text(printable, style=COLOURS.get(row.state, "dim")))
    return lines if rows else []


def _aligned(name: str, name_width: int, cells: list[str], columns: dict[str, int]) -> str:
    parts = [
        cell[:24].rjust(width) if width > 0 else cell[:24].ljust(-width)
        for cell, width in zip(cells, columns.values(), strict=True)
    ]
    return " ".join([set_cell_size(name, max(name_width, 3) + 1), *parts])
