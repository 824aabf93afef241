import pytest

from benchmarks.speed.large_files import SHAPES, large_file
from gateway.config import load_config


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_each_shape_loads_without_a_warning(shape, tmp_path):
    (path := tmp_path / "plant.toml").write_text(large_file(shape, 200))
    config = load_config(path)
    assert (len(config.loops), len(config.devices), config.warnings) == (200, shape.devices, [])
