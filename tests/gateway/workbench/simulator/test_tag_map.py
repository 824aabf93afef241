import re
from pathlib import Path

from sim_plants import PLANTS
from sim_plants.dcs import Site, Unit


def test_the_tag_map_is_the_documented_one():
    page = (Path(__file__).parents[4] / "docs" / "plants.md").read_text("utf-8")
    documented = re.findall(r"\| `(\w+)` \| (\d{5}) \| (\S+) to (\S+) ", page)
    assert documented == [
        (tag.signal.name, tag.modbus_address, f"{tag.signal.low:g}", f"{tag.signal.high:g}")
        for tag in Site([Unit(plant()) for plant in PLANTS.values()]).tags.values()
        if tag.is_signal
    ]
