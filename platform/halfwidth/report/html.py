"""The report of a backtest."""

from halfwidth.report.page import Section, html_page
from halfwidth.report.result_tables import result_tables
from halfwidth.results import Results


def render_report(results: Results) -> str:
    sections = [Section(table.key, table.title, [table]) for table in result_tables(results)]
    return html_page(results.manifest["name"], sections)
