"""A spreadsheet's last row may sum up the others."""

from pathlib import Path

import pytest

from streamq import analyze


@pytest.mark.parametrize(
    ("last", "is_warned"),
    [
        ("Total,99", True),
        ('"Grand total",99\n\n', True),
        ("MEAN,2", True),
        ("# Total,99", False),
        ("summer,3", False),
        ("1930,3", False),
    ],
)
def test_a_row_of_totals_gets_a_warning(last, is_warned):
    rows = "".join(f"{1900 + year},{year % 7}\n" for year in range(30))
    Path("flow.csv").write_text(f"year,volume\n{rows}{last}\n")
    warnings = analyze("flow.csv", "volume").warnings
    assert any("looks like a total" in each for each in warnings) == is_warned
