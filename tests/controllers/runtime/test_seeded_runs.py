import numpy as np
import pytest

from tests.support.seeded_runs import RECORD, SEEDS, STRUCTURES, play


@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_structure_writes_what_is_on_record(structure):
    with np.load(RECORD) as record:
        for seed in SEEDS:
            recorded = record[f"{structure} {seed}"]
            assert len(np.unique(recorded)) > 30
            np.testing.assert_allclose(play(structure, seed), recorded, rtol=0, atol=1e-9)
