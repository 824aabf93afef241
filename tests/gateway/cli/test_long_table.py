from gateway.cli.long_table import print_table
from gateway.cli.tables import console, table


def test_a_long_table_looks_as_rich_would_print_it(capsys):
    headings = ["tag", "device", ">value", ""]
    rows = [[f"温度-{n}", "[plc]", str(n**2), "°C" * (n % 3)] for n in range(201)]
    console().print(table(headings, rows), "")
    by_rich = capsys.readouterr().out
    print_table(headings, rows)
    assert capsys.readouterr().out == by_rich
