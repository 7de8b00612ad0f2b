"""A row of a scan. Its keys' types are in scan_row.pyi, which is made from `TrendResult`."""

from streamq.entries import Row


class ScanRow(Row):
    """The result of one series in a scan: the keys of a `TrendResult`, and four more.

    In the row of a series that could not be tested, every measured key is None.

    Attributes
    ----------
    group : str, number or None
        The value of the `by` column.
    q_value : float or None
        The lowest false discovery rate at which the row would be flagged.
    flagged : bool
        Whether the series changed, allowing for the number of series that were tested.
    error : str or None
        Why the series could not be tested.

    Examples
    --------
    >>> import streamq
    >>> (row,) = streamq.scan({"a": [0, 1] * 50 + [10, 11] * 50})
    >>> row.flagged, row["shape"]
    (True, 'steps')
    """
