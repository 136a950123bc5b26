"""Data beside an estimator comes back the same, or is refused by name."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.stats import qmc

from skuq import load, save


@pytest.fixture
def through(tmp_path):
    def save_and_load(value):
        save([value], tmp_path / "data.skuq")
        return load(tmp_path / "data.skuq")[0]

    return save_and_load


DTYPES = (
    arrays.integer_dtypes()
    | arrays.floating_dtypes()
    | arrays.complex_number_dtypes()
    | arrays.boolean_dtypes()
    | arrays.datetime64_dtypes()
    | arrays.timedelta64_dtypes()
    | arrays.unicode_string_dtypes()
    | arrays.byte_string_dtypes()
)
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.frozensets(st.integers())
PLAIN = st.recursive(
    LEAVES | ARRAYS.map(np.transpose) | st.just(range(1, 9, 2)),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner),
    max_leaves=6,
)
EXAMPLES = settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))


@EXAMPLES
@given(PLAIN)
def test_plain_data_comes_back_exactly(through, value):
    loaded = through(value)
    np.testing.assert_equal(loaded, value)
    assert type(loaded) is type(value)


@EXAMPLES
@given(ARRAYS)
def test_an_array_keeps_its_dtype_in_the_machines_byte_order(through, array):
    np.testing.assert_array_equal(through(array), array.astype(array.dtype.newbyteorder("=")), strict=True)


# The clocks go back in this night, so that the local times repeat.
NIGHT = pd.to_datetime(["2024-10-27 00:30:00.000000001", "2024-10-27 01:30:00.000000001", None])
COLUMNS = {
    "integers": pd.Series([1, 2, 3], dtype="int8"),
    "floats": pd.Series([0.1, np.nan, np.inf]),
    "booleans": pd.Series([True, False, True]),
    "text": pd.Series(["a", np.nan, "c"]),
    "text as objects": pd.Series(["a", "b", "c"], dtype=object),
    "objects": pd.Series([(1, 2), pd.NA, pd.Timestamp("2024-01-01")], dtype=object),
    "nanoseconds": pd.Series(NIGHT),
    "seconds": pd.Series(NIGHT.as_unit("s")),
    "time spans": pd.Series(NIGHT - NIGHT[0]),
    "named zone": pd.Series(NIGHT.tz_localize("UTC").tz_convert("Europe/Paris")),
    "UTC": pd.Series(NIGHT.tz_localize("UTC")),
    "fixed offset": pd.Series(NIGHT.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5)))),
    "periods": pd.Series(pd.PeriodIndex(["2024Q1", None, "2025Q3"], freq="Q")),
    "categories": pd.Series(pd.Categorical(["low", None, "high"], ["low", "unused", "high"], ordered=True)),
    "bins": pd.Series(pd.cut([1, 5, 9], 2)),
    "nullable integers": pd.Series([2**62 + 1, None, 3], dtype="Int64"),
    "nullable unsigned": pd.Series([1, None, 3], dtype="UInt8"),
    "nullable floats": pd.Series([0.5, None, 3], dtype="Float32"),
    "nullable booleans": pd.Series([True, None, False], dtype="boolean"),
    "nullable text": pd.Series(["a", None, "c"], dtype="string"),
}


def assert_same_frame(loaded, frame):
    pd.testing.assert_frame_equal(loaded, frame, check_exact=True, check_index_type=True, check_column_type=True)


@pytest.mark.parametrize("name", COLUMNS)
def test_a_dtype_comes_back_as_a_column_and_as_labels(through, name):
    column = COLUMNS[name].rename(name)
    pd.testing.assert_series_equal(through(column), column, check_exact=True)
    labels = pd.Index(column, dtype=column.dtype)
    for frame in (column.to_frame(), column.to_frame()[:0], pd.DataFrame(np.eye(3), labels, labels)):
        assert_same_frame(through(frame), frame)


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(10, 4, -2, name="run"),
        pd.Index(["a", "a", "b"]),
        pd.MultiIndex.from_arrays([["a", "a", None], NIGHT], names=["case", None]),
        pd.date_range("2024-03-30", periods=3, freq="D", tz="Europe/Paris"),
        pd.timedelta_range(0, periods=3, freq="5ms"),
    ],
)
def test_labels(through, labels):
    frame = pd.DataFrame(np.eye(3), labels, labels)
    frame.attrs["unit"] = "mm"
    for case in (frame, frame.iloc[:, :0]):
        assert_same_frame(through(case), case)
    assert through(frame).attrs == {"unit": "mm"}


@pytest.mark.parametrize(
    "scalar",
    [
        np.datetime64("2024-01-01T00:00:00.000000001"),
        np.timedelta64(3, "ns"),
        np.float32(0.1),
        NIGHT[0],
        NIGHT[1].tz_localize("UTC").tz_convert("Europe/Paris"),
        pd.Timedelta(1, "ns"),
        pd.NaT,
        pd.NA,
    ],
    ids=repr,
)
def test_scalars(through, scalar):
    assert repr(through(scalar)) == repr(scalar)


@pytest.mark.parametrize("mask", [np.ma.nomask, [[True, False], [False, False]]])
@pytest.mark.parametrize("dtype", [float, "int8", "M8[ns]", "U3"])
def test_a_masked_array_keeps_its_mask(through, mask, dtype):
    array = np.ma.array(np.array([[1, 2], [3, 4]]).astype(dtype), mask=mask, hard_mask=True)
    loaded = through(array)
    np.testing.assert_array_equal(loaded.data, array.data, strict=True)
    np.testing.assert_array_equal(loaded.mask, array.mask, strict=True)
    np.testing.assert_array_equal(loaded.filled(), array.filled(), strict=True)
    assert loaded.hardmask


class Meters(np.ndarray):
    pass


class Local(datetime.tzinfo):
    def utcoffset(self, time):
        return datetime.timedelta(0)

    dst = utcoffset


def holding_itself():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.zeros(2, dtype=[("a", float)]), r"list\[0\] cannot be saved: it has the dtype \[\('a'"),
        (np.array(["a"], dtype=np.dtypes.StringDType()), "StringDType"),
        (np.zeros(2).view(Meters), "'Meters'"),
        (pd.DataFrame({"a": pd.arrays.SparseArray([0, 1])}), r"values\[0\].*Sparse"),
        (pd.Timestamp("2024-01-01", tz=Local()), "time zone.*Local"),
        (pd.bdate_range("2024-01-01", periods=3, freq="C", holidays=["2024-01-02"]), "frequency"),
        (holding_itself(), "holds itself"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_change_is_refused_by_name(through, value, message):
    with pytest.raises(TypeError, match=message):
        through(value)


@pytest.mark.parametrize(
    "bits", [np.random.PCG64(1), np.random.PCG64(1).jumped(), np.random.Philox([1, 2]).spawn(2)[1]]
)
def test_a_generator_keeps_its_draws_and_its_children(through, bits):
    generator = np.random.Generator(bits)
    generator.integers(9, size=3, dtype=np.uint32)
    generator.spawn(2)

    def future(rng):
        return rng.normal(size=3), rng.spawn(1)[0].random(3), qmc.Sobol(2, rng=rng).random(4)

    loaded = through(generator)
    np.testing.assert_equal(future(loaded), future(generator))


def test_a_random_state_keeps_its_spare_normal_draw(through):
    random_state = np.random.RandomState(1)
    random_state.normal(size=3)
    np.testing.assert_array_equal(through(random_state).normal(size=3), random_state.normal(size=3))
