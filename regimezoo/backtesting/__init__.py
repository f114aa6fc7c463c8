"""Forecasting and investing through history: windows, strategies, accounts and scores."""
