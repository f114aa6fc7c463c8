"""A risk manager's table, with its contributions, stresses and backtest."""
