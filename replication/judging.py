"""Our figures beside a paper's, and the verdict on each table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

MATCHES, DIFFERS, DRAWN, NOT_PUBLIC = "matches", "differs", "drawn", "needs private data"
UNEXPLAINED = "differs, unexplained"


class Verdict(NamedTuple):
    item: str
    status: str
    detail: str = ""


def published(name: str, keys: int = 1) -> pd.DataFrame:
    """A paper's table, from `name`.csv here, indexed by its first `keys` columns."""
    path = Path(__file__).parent / f"{name}.csv"
    return pd.read_csv(path, index_col=list(range(keys)) if keys > 1 else 0)


def judge(
    item: str, ours: ArrayLike, paper: ArrayLike, tolerance: ArrayLike, rule: str, why: str = ""
) -> Verdict:
    """A match if every figure that the paper gives is within `tolerance`, which `rule` words."""
    mine, theirs = np.asarray(ours, float), np.asarray(paper, float)
    within = (np.abs(mine - theirs) <= np.asarray(tolerance, float) + 1e-9)[~np.isnan(theirs)]
    if within.all():
        return Verdict(item, MATCHES, f"All {within.size} within {rule}.")
    detail = f"{within.sum()} of {within.size} within {rule}. {why}".strip()
    return Verdict(item, DIFFERS if why else UNEXPLAINED, detail)


def judge_roughly(
    item: str, ours: pd.DataFrame, paper: pd.DataFrame, digit: float, why: str = ""
) -> Verdict:
    """For figures that come with no error: within a tenth, or one in the last printed `digit`."""
    paper = paper.reindex_like(ours)
    return judge(item, ours, paper, np.fmax(paper.abs() / 10, digit), "10%", why)


def require_converged(item: str, converged: ArrayLike) -> Verdict | None:
    missed = int(np.size(converged) - np.sum(converged))
    return Verdict(item, UNEXPLAINED, f"{missed} fits did not converge.") if missed else None


def beside(ours: pd.DataFrame, paper: pd.DataFrame, digits: int = 2) -> pd.DataFrame:
    """Each cell as ours, then the paper's in brackets where it has one."""

    def text(value: float) -> str:
        return "" if np.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"

    theirs = paper.reindex_like(ours).map(lambda v: "" if np.isnan(v) else f" ({v:.8g})")
    return ours.astype(float).map(text) + theirs
