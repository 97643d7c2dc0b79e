"""A batch's summary, as one page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import pandas as pd

from .frontier import is_limit
from .plots import OUTCOMES, outcomes_against, saving_against
from .table import (
    BatchResult,
    label,
    payback_columns,
    saving_columns,
    shared_money_units,
    tally,
    telling_keys,
    units_of_runs,
)

_MOST_ROWS = 500
_FIGURES = {
    "open_count": ("Open sites", "{:,.0f}"),
    "captured_share": ("At sites", "{:.1%}"),
    "savings_gap": ("Gap, of the saving", "{:.2%}"),
}
_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{ name }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; color: #1c2430; }
h1, h2, li { overflow-wrap: anywhere; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(320px, 100%), 1fr)); gap: 12px; }
img { width: 100%; }
details { margin-top: 2rem; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #d9dee5; text-align: left; vertical-align: top; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
@media print {
  body { margin: 0; font-size: 12px; }
  h2 { break-after: avoid; }
  div { overflow: visible; }
  table { font-size: 9px; }
  th, td { padding: 2px 4px; }
  tr { break-inside: avoid; }
}
</style>
<h1>{{ name }}</h1>
<p>{{ tally }}. <a href="results.csv">results.csv</a> has every figure. {{ units|join }}
{% if unproven %}{{ unproven }} of the runs that are done have no proof that their plan is optimal.{% endif %}</p>
{% if warnings %}<h2>Warnings</h2><ul>{% for warning in warnings %}<li>{{ warning }}</li>{% endfor %}</ul>{% endif %}
{% macro pictures(all) %}<p class="plots">{% for text, picture in all %}<img alt="{{ text }}" \
src="data:image/png;base64,{{ picture }}">{% endfor %}</p>{% endmacro %}
{% if frontier %}<h2>What the saving takes</h2>
<p>Each dot is a run. The line joins the runs that save most for what they take.</p>
{{ pictures(frontier) }}{% endif %}
{% for key, own in plots %}
<h2>Against {{ key }}</h2>
{% if loop.first and plots|length > 1 %}<p>Each small dot is a run. Several runs share each value, and the larger
mark is their average.{% if tables[0][2] %} It leaves out settings that failed at some value, so that like is compared
with like.{% endif %}</p>{% endif %}
{{ pictures(own) }}
{% endfor %}
{% for title, headings, rows, more in tables if rows %}
<h2>{{ title }}</h2>
<div><table>
<tr>{% for key in varied %}<th>{{ key }}</th>{% endfor %}<th>State</th>
{% for heading in headings %}<th class="number">{{ heading }}</th>{% else %}<th>Cause</th>{% endfor %}</tr>
{% for row in rows %}
<tr>{% for cell in row.grid %}<td>{{ cell }}</td>{% endfor %}
<td>{% if row.link %}<a href="{{ row.link }}">{{ row.state }}</a>{% else %}{{ row.state }}{% endif %}</td>
{% for cell in row.figures %}<td class="number">{{ cell }}</td>{% else %}<td>{{ row.cause }}</td>{% endfor %}</tr>
{% endfor %}
</table></div>
{% if more > 0 %}<p>… and {{ more }} more.</p>{% endif %}
{% endfor %}
{% if solver_plots %}<details><summary>The solver's gaps and times</summary>
{{ pictures(solver_plots) }}</details>{% endif %}
</html>
"""


def batch_page(result: BatchResult, folder: Path) -> str:
    import jinja2

    is_done = result.table["state"] == "done"
    done = result.table[is_done]
    others = result.table[~is_done]
    varied = telling_keys(result)
    series = next((key for key in ("study", "case") if key in varied), None)
    keys = [key for key in varied if done[key].nunique(dropna=False) > 1]

    def pictures(key: str, *outcomes: str) -> list[tuple[str, str]]:
        return [
            (
                f"{OUTCOMES[one]} against {key}",
                base64.b64encode(outcomes_against(done, key, series, varied, one)).decode(),
            )
            for one in outcomes
        ]

    columns = _columns(done)
    tables = [
        (title, headings, _rows(rows.head(_MOST_ROWS), result.varied, folder, columns), len(rows) - _MOST_ROWS)
        for title, headings, rows in (("Not done", [], others), ("Done", [name for name, _ in columns.values()], done))
    ]
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(_PAGE)
    return template.render(
        name=result.name,
        tally=tally(result.table),
        units=units_of_runs(done),
        unproven=int((done["status"] != "optimal").sum()),
        warnings=result.warnings,
        varied=result.varied,
        frontier=_frontier(done) if any(map(is_limit, varied)) else [],
        plots=[(key, pictures(key, "savings", "open_count", "captured_share")) for key in keys],
        solver_plots=[picture for key in keys for picture in pictures(key, "savings_gap", "seconds")],
        tables=tables,
    )


def _frontier(done: pd.DataFrame) -> list[tuple[str, str]]:
    titles = {"investment": shared_money_units(done).heading("Investment", one_off=True), "open_count": "Open sites"}
    return [
        (f"Saving against {title}", base64.b64encode(saving_against(done, outcome, title)).decode())
        for outcome, title in titles.items()
        if done[outcome].nunique() > 1
    ]


def _columns(done: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """The heading and the format of each figure that the page shows."""
    money = shared_money_units(done)
    optional = {
        "savings": (money.heading("Saving"), "{:,.2f}"),
        "out_of_sample_savings": (money.heading("Expected saving"), "{:,.2f}"),
        "investment": (money.heading("Investment", one_off=True), "{:,.0f}"),
        "yearly_savings": (money.heading("Yearly gain", one_off=True), "{:,.0f}"),
        "payback_years": ("Years to pay back", "{:,.1f}"),
    }
    return {
        "total_cost": (money.heading("Total cost"), "{:,.2f}"),
        **{key: optional[key] for key in (*saving_columns(done), *payback_columns(done))},
        **_FIGURES,
    }


def _rows(
    table: pd.DataFrame, varied: tuple[str, ...], folder: Path, columns: dict[str, tuple[str, str]]
) -> list[dict[str, Any]]:
    rows = []
    for row in table.to_dict("records"):
        done = row["state"] == "done"
        links = (f"{row['run']}/{name}" for name in ("report.html", "result.json"))
        figures = ("" if pd.isna(row[key]) else form.format(row[key]) for key, (_, form) in columns.items())
        rows.append(
            {
                "grid": [label(row[key]) for key in varied],
                "state": row["status"] if done else row["state"],
                "link": None if pd.isna(row["status"]) else next((to for to in links if (folder / to).is_file()), None),
                "figures": list(figures) if done else [],
                "cause": "" if pd.isna(row["cause"]) else row["cause"],
            }
        )
    return rows
