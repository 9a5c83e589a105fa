"""Nature: for each kind of set, her best response to a policy, with a proven lower bound."""
