"""The words that options and results may hold. The modules that use them would load NumPy."""

from typing import Literal

Layout = Literal["interleaved", "contiguous"]
Ties = Literal["average", "ordinal"]
Missing = Literal["omit", "raise"]
Method = Literal["pairs", "histogram"]
Noise = Literal["short", "long"]
DateOrder = Literal["day-first", "month-first"]

ShapeName = Literal["steady", "linear", "curved", "steps", "cycle"]
