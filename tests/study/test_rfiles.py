"""Our reader of R files, against the rdata package."""

import numpy as np
import pandas as pd
import pytest
import rdata

from kernrisk.inputs.readers.rfiles import read_r_table


def assert_same(ours, theirs):
    assert list(ours) == list(theirs)
    for name, column in theirs.items():
        kind = float if pd.api.types.is_numeric_dtype(column) else "str"
        expected = column.astype(kind).reset_index(drop=True)
        pd.testing.assert_series_equal(ours[name], expected, check_names=False)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_every_kind_of_column_that_rdata_writes(tmp_path, compression, version):
    table = pd.DataFrame(
        {
            "name": pd.array(["Peñasco", None, ""], "string[python]"),
            "count": pd.array([3, None, -9], "Int32"),
            "share": [0.25, np.nan, -1e300],
            "flag": pd.array([True, None, False], "boolean"),
        }
    )
    options = {"compression": compression, "format_version": version}
    rdata.write_rds(tmp_path / "table.rds", table, **options)
    rdata.write_rda(tmp_path / "table.rda", {"table": table}, **options)
    assert_same(read_r_table(tmp_path / "table.rds"), table)
    assert_same(read_r_table(tmp_path / "table.rda", ["flag", "name"]), table[["flag", "name"]])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_file_that_r_wrote(shared_data):
    path = shared_data / "open" / "deprivation_2018.rds"
    assert_same(read_r_table(path), rdata.read_rds(path))
