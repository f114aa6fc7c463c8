"""Small chains, most of one shape so that they share compiled programs."""

import numpy as np

DATES, REGIMES = 5, 3
ALL_SEEN = np.ones(DATES, bool)


def ordinary(seed=0, dates=DATES, regimes=REGIMES, varying=False):
    random = np.random.default_rng(seed)
    rows = (dates - 1, regimes) if varying else regimes
    ones = np.ones(regimes)
    return (
        random.dirichlet(ones),
        random.dirichlet(ones, rows),
        random.normal(size=(dates, regimes)),
    )


def _hard_cases():
    initial, transition, emissions = ordinary()
    cycle = np.array([[0.7, 0.3, 0], [0, 0.6, 0.4], [0.2, 0, 0.8]])
    barred = np.array([[0.7, 0.3, 0], [0.4, 0.6, 0], [0.2, 0.3, 0.5]])
    two_starts = np.array([0.3, 0.7, 0])

    def changed(*changes):
        result = emissions.copy()
        for index, value in changes:
            result[index] = value
        return result

    revived = changed(((0, 2), -2000), ((3, 0), -3000), ((3, 1), -3000))
    one_way = np.array([[0.7, 0.3, 0], [0.4, 0.6, 0], [0.05, 0.05, 0.9]])
    return {
        "ordinary": (initial, transition, emissions, ALL_SEEN),
        "zeros": (initial, cycle, emissions, ALL_SEEN),
        "known start": (np.eye(3)[0], cycle, emissions, ALL_SEEN),
        "thousands apart": (initial, transition, 3000 * emissions, ALL_SEEN),
        "zeros, thousands apart": (initial, cycle, 3000 * emissions, ALL_SEEN),
        "likeliest unreachable": (two_starts, barred, changed((np.s_[:, 2], 4000)), ALL_SEEN),
        "underflows, then likeliest": (initial, one_way, revived, ALL_SEEN),
        "underflows, then alone": (
            initial,
            one_way,
            changed(((0, 2), -2000), (np.s_[3, :2], -np.inf)),
            ALL_SEEN,
        ),
        "barely underflows": (
            initial,
            one_way,
            changed(((0, 2), -360), ((1, 2), -360), (np.s_[3, :2], -360), (np.s_[4, :2], -360)),
            ALL_SEEN,
        ),
        "likeliest only if a date is deleted": (initial, one_way.T / 2, revived[::-1], ALL_SEEN),
        "impossible regimes": (
            initial,
            transition,
            changed(((0, 0), -np.inf), (np.s_[2, 1:], -np.inf), ((4, 1), -np.inf)),
            ALL_SEEN,
        ),
        "tiny transitions": (initial, np.eye(3) + 1e-300, 400 * emissions, ALL_SEEN),
        "masked": (
            initial,
            cycle,
            changed((np.s_[::2], np.nan)),
            np.arange(DATES) % 2 == 1,
        ),
        "masked, in logs": (
            initial,
            one_way,
            np.where(np.arange(DATES)[:, None] == 1, np.nan, revived),
            np.arange(DATES) != 1,
        ),
        "rows under one": (
            0.8 * initial,
            transition * [[0.9], [0.5], [0.7]],
            emissions,
            np.arange(DATES) != 2,
        ),
    }


CASES = _hard_cases()
