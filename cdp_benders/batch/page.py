"""A batch's summary, as one page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import pandas as pd

from .plots import outcomes_against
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
    "seconds": ("Seconds", "{:,.1f}"),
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
img { max-width: 100%; }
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
{% if plots %}<p>In the plots, a dot is a run that is done, and a larger mark is the mean over all else.
{% if tables[0][2] %}Where it can, a mean leaves out what is not done at every value.{% endif %}</p>{% endif %}
{% for key, picture in plots %}
<h2>Against {{ key }}</h2>
<img alt="Cost, saving, open sites, share, gap and time against {{ key }}" src="data:image/png;base64,{{ picture }}">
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
</html>
"""


def batch_page(result: BatchResult, folder: Path) -> str:
    import jinja2

    is_done = result.table["state"] == "done"
    done = result.table[is_done]
    others = result.table[~is_done]
    varied = telling_keys(result)
    series = next((key for key in ("study", "case") if key in varied), None)
    plots = [
        (key, base64.b64encode(outcomes_against(done, key, series, varied)).decode())
        for key in varied
        if done[key].nunique(dropna=False) > 1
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
        plots=plots,
        tables=tables,
    )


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
