import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.timeline.series import Series

edges = st.lists(st.integers(0, 30), unique=True, max_size=10).map(sorted)


@st.composite
def series(draw):
    spans = [(start, end, draw(st.none() | st.integers(-9, 9))) for start, end in pairwise(draw(edges))]
    return Series.of(span for span in spans if span[2] is not None)


def by_second(series):
    return {second: value for start, end, value in series.rows() for second in range(int(start), int(end))}


@settings(max_examples=60)
@given(series(), edges, st.sampled_from([np.nan, 0.0, 5.0]))
def test_means_match_counting_each_second(series, edges, fill):
    seconds = by_second(series)
    spans = [[seconds.get(second, fill) for second in range(*span)] for span in pairwise(edges)]
    expected = [np.nan if np.isnan(span).all() else np.nanmean(span) for span in spans]
    assert series.mean_over(edges, fill).tolist() == pytest.approx(expected, nan_ok=True)


@settings(max_examples=60)
@given(series(), series(), st.integers(0, 30), st.integers(0, 30))
def test_overlay_and_clipping_match_counting_each_second(older, newer, start, end):
    assert by_second(older.overlaid(newer)) == by_second(older) | by_second(newer)
    assert by_second(older.between(start, end)) == {
        s: v for s, v in by_second(older).items() if start <= s < end
    }


def test_each_span_may_have_its_own_fill():
    assert Series.of([(0, 5, 1)]).mean_over([0, 10, 20], [3, 7]).tolist() == [2, 7]


def test_a_copy_is_equal_and_read_only():
    original = Series.of([(10, 20, 2), (0, 10, 1)])
    copy = pickle.loads(pickle.dumps(original))
    assert (copy, copy.end, Series.empty().end) == (original, 20, None)
    with pytest.raises(ValueError, match="read-only"):
        copy.values[0] = 5


@pytest.mark.parametrize("rows", [[(0, 10, 1), (5, 15, 1)], [(5, 5, 1)], [(0, 5, np.nan)]])
def test_impossible_spans_are_refused(rows):
    with pytest.raises(ValueError, match="series"):
        Series.of(rows)
