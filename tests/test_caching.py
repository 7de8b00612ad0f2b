"""The cache that is bounded by size."""

from streamq.core.caching import cached_within


def test_results_are_kept_until_they_pass_the_limit_and_the_oldest_goes_first():
    made = []

    @cached_within(10, len)
    def table(size):
        made.append(size)
        return bytes(size)

    sizes = [3, 4, 3, 4, 5, 4, 3, 20, 20, 3]
    assert [len(table(size)) for size in sizes] == sizes
    assert made == [3, 4, 5, 3, 20, 3]
