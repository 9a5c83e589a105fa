"""`prmdp backtest`: what each ordering rule promised and earned on past sales."""
