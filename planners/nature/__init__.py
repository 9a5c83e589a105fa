"""Nature: for each kind of set, its best response to a policy, with a proven lower bound."""
