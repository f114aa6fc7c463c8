"""Appending new dates to a fit's sample, after checking that they follow on from it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils.words import counted, listed
from regimezoo.data.calendars import days_between, frequency_of
from regimezoo.data.frames import as_frame, as_pandas, date_text, timestamps
from regimezoo.data.realized import aligned_realized
from regimezoo.data.sample import Sample, aligned_regressors
from regimezoo.data.units import noted_form
from regimezoo.errors import DataWarning, InputError

_MOST_NAMED = 3
_SAME_MEASURE = 1e-3  # a range from rounded prices is rougher than a return


def extended(
    sample: Sample,
    new_returns: object,
    exog: object,
    realized: object = None,
    *,
    accept_revisions: bool = False,
) -> tuple[Sample, pd.Index]:
    """The longer sample, and the known dates whose returns were revised."""
    old, assets = sample.frame, sample.assets
    if not len(old):
        raise InputError("this fit has no returns to extend; pass them to from_parameters")
    table: Any = as_pandas(new_returns)
    labelled = isinstance(table, pd.DataFrame | pd.Series)
    if isinstance(table, pd.Series) and len(assets) > 1:
        table = table.to_frame().T  # one date's row
    elif not labelled and np.ndim(table) < 2 and not isinstance(table, str):
        table = np.reshape(table, (1, -1) if len(assets) > 1 else (-1, 1))
    new = as_frame(table, "the new returns", "asset")
    noted = noted_form(new, new_returns)
    given = new.columns[0]
    if new.shape[1] == len(assets) and not (labelled and len(assets) > 1):
        new.columns = assets
    if len(odd := assets.symmetric_difference(new.columns, sort=False)):
        raise InputError(f"the new returns must have the fit's columns, but differ in {odd[0]!r}")

    dated = [isinstance(f.index, pd.DatetimeIndex | pd.PeriodIndex) for f in (old, new)]
    if not dated[1] and (not labelled or new.index[0] == 0):
        if dated[0]:
            raise InputError("the fit has dates, so the new returns need a date index too")
        head = new[assets].to_numpy()[: len(old)]
        whole = head.shape == old.shape and np.allclose(head, old, equal_nan=True)
        new.index = new.index + old.index[-1] + 1 - len(old) * whole
    try:
        overlap = new.index <= old.index[-1]
    except TypeError as error:
        raise InputError("the new returns' dates are of another kind than the fit's") from error
    if {noted.log, sample.log} == {True, False}:
        raise InputError(
            f"the fit is of {'log' if sample.log else 'simple'} returns, but the new ones are not"
        )
    # A longer download repeats the known dates, which is fine if it agrees with them.
    repeated = new.loc[overlap & (new.index >= old.index[0]), assets]
    same = np.isclose(repeated, old.reindex(repeated.index), 1e-4, 1e-4 * old.std(), equal_nan=True)
    measures = _measures(sample, realized, new[assets])
    if sample.realized is not None and measures is not None:
        given, known = (one.reindex(repeated.index) for one in (measures, sample.realized))
        differs = (given - known).abs().to_numpy() > _SAME_MEASURE * (
            known + known.mean()
        ).to_numpy()
        if same.all() and differs.any() and not accept_revisions:
            raise InputError(
                f"realized differs from the fit's at {dates_text(given.index[differs.any(1)])}, "
                f"as for {assets[differs.any(0)][0]!r}; check its units or the highs and lows "
                "behind it, or accept revisions (accept_revisions=True, or --accept-revisions)"
            )
        same &= ~differs
    revised = repeated.index[~same.all(1)]
    if len(revised):
        if not accept_revisions:
            mostly = len(revised) > max(len(repeated) / 2, _MOST_NAMED)
            hint = ". As most dates differ, check the series and their units first" * mostly
            raise InputError(
                f"the new returns differ from the fit's at {dates_text(revised)}; accept revisions "
                "(accept_revisions=True, or --accept-revisions), pass only dates after "
                f"{date_text(old.index[-1])}, or fit afresh{hint}"
            )
        sample = _revised(sample, repeated.loc[revised], noted.units)
        old = sample.frame
        if sample.realized is not None and measures is not None:
            newer = measures.loc[revised].reindex(old.index)
            sample = replace(sample, realized=newer.fillna(sample.realized).where(old.notna()))
    if labelled and len(assets) == 1 and not len(repeated) and _names_another(given, assets[0]):
        message = f"the fit is of {sample.title}, and the new returns of {given}; check the series"
        warnings.warn(message, DataWarning, stacklevel=5)
    if overlap.all():
        return sample, revised
    new = new.loc[~overlap, assets]
    _check_scale(sample, new, noted.units)
    _check_calendar(timestamps(old.index), timestamps(new.index))
    if exog is None and sample.exog is not None:
        raise InputError(
            f"pass exog for the new dates: the fit has the regressors {list(sample.exog)}"
        )
    if exog is not None and sample.exog is None:
        raise InputError("the fit has no regressors, so it takes no exog")
    regressors = None
    if sample.exog is not None:
        added = aligned_regressors(exog, new.index)
        if set(added.columns) != set(sample.exog.columns):
            raise InputError(f"exog must have the columns {sample.exog.columns.tolist()}")
        regressors = pd.concat([sample.exog, added[sample.exog.columns]])
    frame = pd.concat([old, new]).rename_axis(old.index.name)
    if sample.realized is not None and measures is not None:
        moves = (new.abs().median() / old.abs().median()).median()
        _check_measures(sample.realized, measures := measures.loc[new.index], moves)
        measures = pd.concat([sample.realized, measures]).set_axis(frame.index)
    return replace(sample, frame=frame, exog=regressors, realized=measures), revised


def dates_text(dates: pd.Index) -> str:
    more = [counted(len(dates) - _MOST_NAMED, "other date")] if len(dates) > _MOST_NAMED else []
    return listed([*map(date_text, dates[:_MOST_NAMED]), *more])


def _measures(sample: Sample, realized: object, new: pd.DataFrame) -> pd.DataFrame | None:
    """The realized measure on the dates of the `new` returns, if the fit has one."""
    if sample.realized is None:
        if realized is not None:
            raise InputError("this fit was made without realized; fit afresh to use it")
        return None
    if realized is None:
        return new * np.nan
    table: Any = as_pandas(realized)
    if isinstance(table, pd.Series) and table.index.isin(new.columns).all() and new.shape[1] > 1:
        table = table.to_frame().T.set_axis(new.index[-1:])  # one date's row
    elif not isinstance(table, pd.DataFrame | pd.Series) and np.ndim(table) < 2:
        table = np.reshape(table, (1, -1) if new.shape[1] > 1 else (-1, 1))
    return aligned_realized(table, new, whole=False)


def _check_measures(known: pd.DataFrame, new: pd.DataFrame, moves: float) -> None:
    """`moves` is the new returns' size over the usual, since large ones come with wide ranges."""
    ratio, expected = (new.median() / known.median()).median(), np.clip(moves, 1, 10)
    if known.count().any() and not new.count().any():
        message = "the new dates have no realized measure, so their returns stand in for it"
    elif ratio / expected > 25 or ratio / expected < 1 / 25:
        message = f"realized is now {ratio:.2g} times its usual size; check its units"
    else:
        return
    warnings.warn(message, DataWarning, stacklevel=6)


def _names_another(heading: object, asset: object) -> bool:
    if not isinstance(heading, str) or heading == asset:
        return False
    from regimezoo.data.reading.extracting import is_unnamed  # which a clean frame is spared

    return not is_unnamed(heading)


def _revised(sample: Sample, rows: pd.DataFrame, units: str | None) -> Sample:
    _check_scale(sample, rows, units)
    if len(unknown := rows.index.difference(sample.dates)):
        raise InputError(
            f"the new returns have {dates_text(unknown)}, which the fit's calendar lacks; that is "
            "no revision, so fit afresh"
        )
    frame = sample.frame.copy()
    frame.loc[rows.index] = rows
    return replace(sample, frame=frame)


def _check_scale(sample: Sample, new: pd.DataFrame, units: str | None) -> None:
    ratio = np.nanmean(np.abs(new.fillna(0))) / np.nanmean(np.abs(sample.values))
    if not sample.is_return:
        return
    if units not in (None, sample.units) and not 0.1 < ratio < 10:
        raise InputError(f"the fit is in {sample.units} units, but the new returns in {units}")
    if ratio > 25 or (0 < ratio < 1 / 25 and new.count().sum() >= 3):
        message = (
            f"the new returns are {ratio:.2g} times the usual size; unless that is a real move, "
            f"use {sample.units} units"
        )
        warnings.warn(message, DataWarning, stacklevel=6)


def _check_calendar(old: pd.Index, new: pd.Index) -> None:
    if not isinstance(old, pd.DatetimeIndex) or len(old) < 2:
        return
    step = np.median(days_between(old))
    if len(new) > 3 and not 0.4 < (theirs := np.median(days_between(new))) / step < 2.5:
        spacings = [
            frequency_of(dates) or f"{24 * days:.3g}-hour"
            for dates, days in ((old, step), (new, theirs))
        ]
        if spacings[0] != spacings[1]:
            raise InputError("the fit is of {} returns, but the new ones are {}".format(*spacings))
    if (new[0] - old[-1]).days > 1.5 * step + 4:  # allows a long weekend
        message = f"the dates between {date_text(old[-1])} and {date_text(new[0])} are missing"
        warnings.warn(f"{message}, and the two are taken as neighbours", DataWarning, stacklevel=6)
