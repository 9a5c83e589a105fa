"""Reading a calendar of events."""

import pytest

from planners.sales.io.events import read_events


@pytest.mark.parametrize("when", ["2024-03", "1 Mar - 7 Mar 2024"])
def test_a_month_or_a_range_is_not_taken_for_its_first_day(tmp_path, when):
    (tmp_path / "events.csv").write_text(f"date,event\n{when},Sale\n")
    with pytest.raises(ValueError, match=r"row 2: .* is not one day; give the last day"):
        read_events(tmp_path / "events.csv", ["tea"])
