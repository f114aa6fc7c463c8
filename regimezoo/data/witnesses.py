"""Some of a table's values, kept in its `attrs` to show what has been done to it since."""

import base64
from typing import NamedTuple

import numpy as np
import pandas as pd

_MOST_WITNESSES, _SEARCHED_VALUES = 4096, 200_000
_GOLDEN = (np.sqrt(5) - 1) / 2
_TOLERANCE = 1e-11


class Witnesses(NamedTuple):
    values: np.ndarray  # increasing
    cells: np.ndarray  # a hash of each one's date and column
    share: float  # of the table's values, zeros aside

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Witnesses":
        values = frame.to_numpy(dtype=float).ravel(order="F")
        places = np.flatnonzero(np.isfinite(values) & (values != 0))
        share = min(_MOST_WITNESSES / max(len(places), 1), 1.0)
        # Evenly spread, but in no cycle that a slice with a step could miss.
        places = places[np.arange(len(places)) * _GOLDEN % 1 < share]
        places = places[np.argsort(values[places])]
        return cls(values[places], _cells(frame, places), share)

    @classmethod
    def unpacked(cls, text: str) -> "Witnesses":
        packed = base64.b64decode(text)
        numbers, count = np.frombuffer(packed, "<f8"), len(packed) // 16
        return cls(numbers[:count], numbers[count:-1].view("<u8"), float(numbers[-1]))

    def packed(self) -> str:
        """As text, since Parquet keeps `attrs` as JSON."""
        parts = self.values.astype("<f8"), self.cells.astype("<u8"), np.array(self.share, "<f8")
        return _Packed(base64.b64encode(b"".join(part.tobytes() for part in parts)).decode())

    def count_among(self, values: np.ndarray) -> int:
        nearest = np.searchsorted(self.values, values - _TOLERANCE * np.abs(values))
        neighbours = self.values[np.minimum(nearest, len(self.values) - 1)]
        return int((np.abs(neighbours - values) < _TOLERANCE * np.abs(neighbours)).sum())

    def expected_in(self, frame: pd.DataFrame) -> float:
        """How many `frame` would hold if it were a piece of their table."""
        return self.share * np.count_nonzero(np.unique(np.nan_to_num(searched_values(frame))))

    def paired_with(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Those whose date and column `frame` has, and what stands there now."""
        values = searched_values(frame)
        places = np.flatnonzero(np.isfinite(values))
        _, then, now = np.intersect1d(self.cells, _cells(frame, places), return_indices=True)
        return self.values[then], values[places[now]]


def searched_values(frame: pd.DataFrame) -> np.ndarray:
    return frame.to_numpy().ravel(order="F")[:_SEARCHED_VALUES]


def _cells(frame: pd.DataFrame, places: np.ndarray) -> np.ndarray:
    column, row = np.divmod(places, max(len(frame), 1))
    names = pd.util.hash_array(np.array([str(name) for name in frame.columns], dtype=object))
    return pd.util.hash_pandas_object(frame.index[row]).to_numpy() ^ names[column]


class _Packed(str):
    def __repr__(self) -> str:
        return "..."

    def __deepcopy__(self, memo: object) -> "_Packed":  # pandas copies attrs in every operation
        return self
