"""A shop in plain Python that handles one unit at a time, and shares no code with the library."""

import copy


class PlainShop:
    """It takes the arguments of `newsvendor`, all of which must be given."""

    def __init__(self, **arguments):
        vars(self).update(arguments)
        self.shelf = []  # the age of each unit, oldest first
        self.owed, self.season = 0, 0
        self.due = [0] * max(self.lead_time - 1, 0)

    def stock(self):
        if self.shelf_life is None:
            return [len(self.shelf) - self.owed]
        by_age = [self.shelf.count(age) for age in range(self.shelf_life)]
        return [by_age[0] - self.owed, *by_age[1:]]

    def position(self):
        return len(self.shelf) - self.owed + sum(self.due)

    def observation(self):
        return self.stock() + self.due + [self.season] * (self.seasons > 1)

    def label(self):
        parts = [self.season] * (self.seasons > 1) + self.stock() + self.due
        return tuple(parts) if len(parts) > 1 else parts[0]

    def copy(self):
        other = copy.copy(self)
        other.shelf, other.due = list(self.shelf), list(self.due)
        return other

    def step(self, order, demand):
        """The reward, and the units of demand that are lost."""
        while order and not self.allow_overflow and self.position() + order > self.capacity:
            order -= 1
        reward = -self.cost * order - (self.order_cost if order else 0)
        if self.lead_time:
            self.due.append(order)
        else:
            reward += self.price * self.unload(order)

        on_shelf = len(self.shelf)
        lost = sum(not self.serve_one() for _ in range(demand))
        reward += self.price * (on_shelf - len(self.shelf)) - self.shortage_cost * lost
        reward -= self.holding_cost * len(self.shelf) + self.backlog_cost * self.owed
        if not self.shelf:
            reward -= self.stockout_cost

        self.shelf = [age + 1 for age in self.shelf]
        while self.shelf and self.shelf[0] == self.shelf_life:
            self.shelf.pop(0)
            reward += self.salvage
        if self.lead_time:
            reward += self.price * self.unload(self.due.pop(0))
        self.season = (self.season + 1) % self.seasons
        return reward, lost

    def unload(self, units):
        """The owed units that are handed over."""
        owed = self.owed
        for _ in range(units):
            if self.owed:
                self.owed -= 1
            elif len(self.shelf) < self.capacity:
                self.shelf.append(0)
        return owed - self.owed

    def serve_one(self):
        if self.shelf:
            self.shelf.pop(0 if self.issue == "fifo" else -1)
        elif self.owed < self.backlog:
            self.owed += 1
        else:
            return False
        return True
