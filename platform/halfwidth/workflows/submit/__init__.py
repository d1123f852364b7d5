"""Running a backtest as a Ray job, on a cluster that shares no disk with the user."""
