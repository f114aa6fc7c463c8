"""What each column of a table is called in a report, and what it means."""

from collections.abc import Hashable
from typing import NamedTuple

from regimezoo._utils.words import sentence


class Term(NamedTuple):
    title: str
    meaning: str


TOPICS: dict[str, dict[str, Term]] = {
    "Estimates": {
        "mean": Term("Mean", "an average: of the posterior, of a forecast, or of returns earned"),
        "sd": Term("Standard deviation", "of the posterior, or a standard error after EM"),
        "se": Term("Standard error", "of the figure before it"),
        "lower": Term("Lower", "the lower end of a central interval"),
        "upper": Term("Upper", "its upper end"),
        "z": Term("z", "an estimate over its standard error"),
        "p_value": Term("p-value", "the chance of a result this extreme if there is no effect"),
        "statistic": Term("Statistic", "of a test; here Wald's, which is chi-squared"),
        "degrees_of_freedom": Term("Degrees of freedom", "how many restrictions it tests"),
        "r_hat": Term("R-hat", "how far the chains disagree; under 1.01 is good"),
        "ess_bulk": Term("Effective sample size", "what the draws are worth in independent ones"),
        "ess_tail": Term("Tail effective sample size", "the same, for the 5% and 95% quantiles"),
        "duration": Term(
            "Expected duration", "the expected number of periods in one spell of a regime"
        ),
        "today": Term("Probability today", "given the returns up to the last date"),
    },
    "Forecasts and risk": {
        "volatility": Term("Volatility", "the standard deviation of a return"),
        "gain": Term("Chance of a gain", "the probability of a return above zero"),
        "value_at_risk": Term(
            "Value at risk",
            "the return that is undercut with probability `level`; a loss is negative",
        ),
        "expected_shortfall": Term(
            "Expected shortfall", "the mean return beyond the value at risk"
        ),
        "value_at_risk_money": Term(
            "Value at risk, money", "the same, times the portfolio's value"
        ),
        "expected_shortfall_money": Term("Expected shortfall, money", "likewise"),
        "profit": Term("Profit", "what a book made on a date, in money; a loss is negative"),
        "return": Term("Return", "the same, in percent of its value"),
        "previous_value_at_risk": Term("Previous value at risk", "as forecast the night before"),
        "previous_value_at_risk_money": Term("Previous value at risk, money", "likewise"),
        "breached": Term("Breached", "whether the loss went beyond the previous value at risk"),
        "over_limit": Term("Over the limit", "whether the new value at risk exceeds the limit"),
        "share": Term("Share of shortfall", "an asset's contribution over the whole portfolio's"),
        "probability": Term("Probability", "of a regime"),
        "riskless_weight": Term("Riskless weight", "one less the sum of the weights"),
        "current": Term("Held now", "an asset's weight before the trades"),
        "trade": Term("Trade", "the new weight less that; a sale is negative"),
        "cost": Term("Cost", "what trades lose, as a return on all wealth in the data's units"),
        "myopic": Term("Myopic weight", "that of an investor who looks one period ahead"),
        "hedging": Term("Hedging demand", "the weight less the myopic one"),
    },
    "Comparing models": {
        "loo": Term("Leave-one-out", "the summed log density of each date given the others"),
        "lfo": Term("Leave-future-out", "the same, of the last dates given the earlier ones"),
        "evidence": Term("Log evidence", "the log marginal likelihood; higher is better"),
        "aic": Term("AIC", "Akaike's penalised likelihood; lower is better"),
        "bic": Term("BIC", "Schwarz's, which charges more for each parameter"),
        "hq": Term("HQ", "Hannan and Quinn's, between the two"),
        "difference": Term("Behind the best", "by the criterion"),
        "difference_se": Term("Its standard error", "of that difference, from the dates' own"),
        "weight": Term("Weight", "a model's share of a combined forecast, or an asset's of wealth"),
        "unreliable_dates": Term("High Pareto k", "how many observations have a Pareto k over 0.7"),
        "given": Term("Given", "present where each date is scored from the earlier ones alone"),
        "against": Term("Evidence against", "Kass and Raftery's reading of the difference"),
        "as_good_as_best": Term(
            "As good as the best", "whether the data cannot tell the two apart"
        ),
        "flags": Term("Flags", "what to add to `regimezoo fit FILE` to refit that row"),
    },
    "A backtest's performance": {
        "sharpe": Term("Sharpe ratio", "the mean excess return over its volatility"),
        "corrected_sharpe": Term(
            "Bias-corrected Sharpe ratio", "the same, less its small-sample bias"
        ),
        "sortino": Term("Sortino ratio", "the mean excess return over the size of its losses"),
        "alpha": Term("Alpha", "the mean return that the market's does not explain"),
        "max_drawdown": Term("Maximum drawdown", "the deepest fall from a peak of wealth"),
        "turnover": Term("Turnover", "the share of wealth traded at a rebalancing"),
        "traded": Term("Periods with a trade", "their share of all periods"),
        "performance_fee": Term(
            "Performance fee", "what an investor would pay to hold it in place of the market"
        ),
        "sharpe_gap": Term("Gap to 1/N", "the Sharpe ratio less that of equal weights"),
    },
    "A backtest's forecasts": {
        "dates": Term("Forecasts", "how many forecasts were scored"),
        "log_score": Term("Log score", "the mean log density of what happened; higher is better"),
        "msfe": Term("Mean squared error", "the mean squared error of the forecast means"),
        "lead": Term(
            "Log score behind first row", "the first row's mean log score less this row's"
        ),
        "lead_p": Term("Diebold-Mariano p", "the p-value of that gap"),
        "dm_log_score": Term(
            "Log score against baseline, t",
            "Diebold and Mariano's statistic; positive where the model beats its baseline",
        ),
        "dm_log_score_p": Term("Log score against baseline, p", "its two-sided p-value"),
        "dm_msfe": Term(
            "Squared error against baseline, t", "the same statistic, of squared errors"
        ),
        "dm_msfe_p": Term("Squared error against baseline, p", "its two-sided p-value"),
        "dm_degrees_of_freedom": Term(
            "Degrees of freedom", "of the t distribution of those statistics"
        ),
        "coverage_dates": Term("Forecasts tested", "the forecasts that do not overlap"),
        "breach_rate": Term("Breach rate", "the share of them that fell below the value at risk"),
        "kupiec_p": Term("Kupiec p", "Kupiec's test; a small p-value means a wrong rate"),
        "independence_p": Term(
            "Independence p", "Christoffersen's test that breaches do not cluster"
        ),
        "christoffersen_p": Term("Conditional coverage p", "both at once"),
        "dynamic_quantile_p": Term(
            "Dynamic quantile p", "that neither recent breaches nor the value at risk foretell one"
        ),
        "shortfall_p": Term(
            "Expected shortfall p", "Du and Escanciano's test that losses lie as deep as forecast"
        ),
        "traffic_light": Term(
            "Traffic light", "the Basel zone of the last 250 dates, meant for 99%"
        ),
        "quantile_loss": Term("Quantile loss", "the value at risk's own loss; lower is better"),
        "joint_score": Term(
            "Fissler-Ziegel loss", "the joint loss of the value at risk and the shortfall; likewise"
        ),
        "mcs_log_score_p": Term(
            "Model confidence set p, log score",
            "over 0.1 for those in the 90% model confidence set",
        ),
        "mcs_joint_score_p": Term("Model confidence set p, FZ loss", "likewise"),
        "note": Term("Note", "why a p-value is missing"),
    },
}
_TERMS = {name: term for terms in TOPICS.values() for name, term in terms.items()}


def title_of(column: Hashable) -> str:
    name = str(column)
    return _TERMS[name].title if name in _TERMS else sentence(name.replace("_", " "))
