from rich.console import Console

from halfwidth.core.console import print_findings
from halfwidth.core.findings import Finding


def test_an_id_in_a_finding_cannot_act_on_the_terminal(capsys):
    print_findings([Finding("note", "data", "A\x1b[2J[red]\nB")], Console())
    assert capsys.readouterr().out == "Note: A [2J[red]\nB\n"
