import re
from pathlib import Path

import pytest

from tests.helpers import AUGER, needs_data, table_rows


@needs_data
def test_the_papers_tables_and_figures():
    for n, *cells in table_rows("reproduce_paper.py", AUGER, "--longest", 500)[-7:]:
        exact, approximate, delta, z, _ = (re.findall(r"[^ ()]+", cell) for cell in cells)
        assert approximate[0] == approximate[1]
        assert float(z[0]) == pytest.approx(float(z[1]), rel=0.02)
        if int(n) <= 500:
            assert exact[0] == exact[1]
            assert float(delta[0]) == pytest.approx(-float(delta[1]), abs=1e-13)
    assert len(list(Path().glob("*.png"))) == 3
