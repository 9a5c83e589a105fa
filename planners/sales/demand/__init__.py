"""The demand model for orders: weekday pattern, recent level, days off and bulk sales."""
