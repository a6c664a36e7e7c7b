"""The values of a parameter among which a closure's threshold is sought."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ...derivations.closures.site_states import groups_of
from ...support.inputs import Array
from .solutions import Solver

SIZES = 2.0 ** np.arange(-14, 14.1, 0.5)
TRIAL_STATES = 300
MOST_STEPS = 3000  # of the solver, at one value


@dataclass(frozen=True, eq=False)
class Search:
    solver: Solver

    def at(self, value: float) -> Solver:
        return replace(
            self.solver, values={**self.solver.values, self.solver.population.parameter: value}
        )

    def is_valid(self, value: float) -> bool:
        """Whether no rate is negative in some states."""
        rates, rules = self.solver.population.rates, self.at(value).rules
        random = np.random.default_rng(0)

        @cache
        def site(di: int, dj: int) -> Array:
            counts = np.zeros((TRIAL_STATES, len(rates.species)))
            for group in groups_of(rates):
                shares = random.dirichlet([0.4] * (len(group) + 1), TRIAL_STATES)
                counts[:, group] = random.multinomial(rules.size, shares)[:, :-1]
            return counts

        with np.errstate(all="ignore"):
            moves = rules.moves(lambda species, *offset: site(*offset)[:, species], (1, 1))
            return all(np.all(rate >= -1e-12) for rate, _ in moves)

    @cached_property
    def trials(self) -> list[float]:
        """In ascending order."""
        symbol = self.solver.population.parameter
        assert symbol is not None
        values = SIZES if symbol.is_nonnegative else np.concatenate([-SIZES[::-1], SIZES])
        return [x for x in values.tolist() if self.is_valid(x)]

    def not_found(self, what: str) -> ValueError:
        if not self.trials:
            return ValueError(f"no value of {self.solver.population.parameter} gives valid rates")
        return ValueError(
            f"a search of {self.solver.population.parameter} from {self.trials[0]:.2g} to "
            f"{self.trials[-1]:.2g} found no value at which {what}"
        )
