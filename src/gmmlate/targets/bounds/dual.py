"""The long-step dual simplex method, for a linear programme with a few equalities and very many bounded variables.

    minimise cost·x   subject to   rows·x = values   and   lower ≤ x ≤ upper.

The bounds on a target have this form, with a variable for each compliance type's effect and an equality for each Wald
estimate. Their confidence regions solve it for each of many draws, for which a general solver is too slow.

The dual has a *price* for each equality, and a variable's *reduced cost* is cost − prices·rows. The *basis* holds one
variable for each equality, and the prices make their reduced costs zero. Every other variable sits at the end of its
range that its reduced cost favours, and the basic ones take the values that meet the equalities. If those lie within
their ranges, the point is optimal.

Otherwise the basic variable that is furthest out leaves the basis, and the prices move in the one direction that this
frees. The *long step* flips every variable whose reduced cost changes sign on the way, after a single sort. That takes
a few steps for each equality, however many variables there are. With many equalities, a smoothed dual gives the first
prices.

An answer stands only with a proof: no duality gap, or a combination of the equalities that is out of reach.
"""

from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask

# A proof allows this much in the duality gap and in each equality. The steps use fractions of it, to stay within it.
DUAL_TOLERANCE = 1e-9

# The method gives up after this many steps for each equality.
STEPS_PER_ROW = 30

# From this many equalities on, the first prices come from the smoothed dual. With fewer, they start at zero.
MANY_ROWS = 16

# The smoothed dual gets this many steps of Newton's method.
NEWTON_STEPS = 18

# Its line search tries these fractions of Newton's step, in this order.
STEP_FRACTIONS = 3.0 ** -np.arange(12)

# First prices above this, as an infeasible programme gives, are dropped. They would cost the proof its digits.
LARGEST_PRICE = 1e3


class _Programme(NamedTuple):
    """The programme that minimises cost·x subject to rows·x = values and lower ≤ x ≤ upper."""

    cost: Floats
    rows: Floats
    values: Floats
    lower: Floats
    upper: Floats


def minimum(cost: Floats, rows: Floats, values: Floats, lower: Floats, upper: Floats) -> float | None:
    """Return the least cost·x with rows·x = values and lower ≤ x ≤ upper, where both limits are finite.

    ``rows`` is equalities × variables. The result is NaN if no x is feasible, and None if the method can prove neither
    an optimum nor that. The tolerance is absolute, so scale the cost and the values to be about one in size.
    """
    row_count = len(rows)
    programme = _with_slack_variables(_Programme(cost, rows, values, lower, upper))
    # From here on, the first variables are the slacks.
    cost, rows, values, lower, upper = programme
    widths = upper - lower

    # Thousands of variables may tie, and the steps would stall among them. So the steps use a cost with the ties
    # broken, and only the proof uses the true one. The sines are distinct numbers that need no seed. They are scaled so
    # that together they move the objective by at most a tenth of the tolerance.
    tie_breakers = DUAL_TOLERANCE / 10 * np.sin(np.arange(len(cost))) / (widths.sum() or 1.0)
    perturbed_cost = cost + tie_breakers

    # The slacks are the first basis, so their costs are the first prices.
    basis = np.arange(row_count)
    is_at_upper = perturbed_cost < perturbed_cost[:row_count] @ rows

    for _ in range(STEPS_PER_ROW * row_count):
        try:
            basis_inverse = np.linalg.inv(rows[:, basis])
        except np.linalg.LinAlgError:
            return None
        prices = perturbed_cost[basis] @ basis_inverse
        reduced_costs = perturbed_cost - prices @ rows
        point = lower + is_at_upper * widths
        point[basis] += basis_inverse @ (values - rows @ point)

        excess = point[basis] - np.clip(point[basis], lower[basis], upper[basis])
        # An excess is how far a basic variable lies outside its range. One variable among thousands has very little
        # weight in the equalities, so the violation is measured as the least change in ``values`` that would remove it.
        violations = np.abs(excess) / np.linalg.norm(basis_inverse, axis=1)
        if violations.max() < DUAL_TOLERANCE / 100:
            # The proof gets the point clipped to its limits, and the reduced costs under the true cost.
            point[basis] -= excess
            reduced_costs += cost - perturbed_cost
            return _proven_minimum(programme, point, prices, reduced_costs)

        # The prices move along the leaving variable's row of the inverse, which keeps the other basic variables'
        # reduced costs at zero.
        leaving = violations.argmax()
        direction = np.sign(excess[leaving]) * basis_inverse[leaving] / np.linalg.norm(basis_inverse[leaving])
        slopes = direction @ rows
        candidates, relief = _flips_in_order(slopes, reduced_costs, widths, is_at_upper, basis)

        # The long step flips candidates until one more would remove the whole violation. That one enters the basis.
        flip_count = np.searchsorted(np.cumsum(relief), violations[leaving] - DUAL_TOLERANCE / 1000)
        # If all of them together cannot remove it, the programme should be infeasible, which still needs its proof.
        if flip_count == len(candidates):
            return np.nan if _is_out_of_reach(programme, direction, slopes) else None
        is_at_upper[candidates[:flip_count]] ^= True
        # The leaving variable stays at the end of its range that it had overshot.
        is_at_upper[basis[leaving]] = excess[leaving] > 0
        basis[leaving] = candidates[flip_count]
    return None


def _with_slack_variables(programme: _Programme) -> _Programme:
    """Return the same programme with a slack variable for each equality put first, to serve as the first basis.

    A slack is fixed at zero, so its cost changes no solution and only sets its equality's first price.
    """
    row_count = len(programme.rows)
    zeros = np.zeros(row_count)
    first_prices = _smoothed_prices(programme) if row_count >= MANY_ROWS else zeros
    return _Programme(
        cost=np.append(first_prices, programme.cost),
        rows=np.hstack([np.eye(row_count), programme.rows]),
        values=programme.values,
        lower=np.append(zeros, programme.lower),
        upper=np.append(zeros, programme.upper),
    )


def _flips_in_order(
    slopes: Floats, reduced_costs: Floats, widths: Floats, is_at_upper: Mask, basis: Codes
) -> tuple[Codes, Floats]:
    """Return the variables whose flip to their other end would lower the violation, and by how much each would.

    ``slopes`` says how fast each reduced cost falls as the prices move. The variables come in the order in which their
    reduced costs reach zero.
    """
    flip_signs = 1 - 2 * is_at_upper
    relief = slopes * widths * flip_signs
    relief[basis] = 0.0

    helpful = np.flatnonzero(relief > DUAL_TOLERANCE**2)
    breakpoints = np.abs(reduced_costs[helpful] / slopes[helpful])
    candidates = helpful[np.argsort(breakpoints)]
    return candidates, relief[candidates]


def _proven_minimum(programme: _Programme, point: Floats, prices: Floats, reduced_costs: Floats) -> float | None:
    """Return the minimum if ``point`` meets the equalities and its cost equals the dual's value, and otherwise None."""
    # By weak duality, no feasible point costs less than this, whatever the prices are.
    least_by_variable = np.minimum(reduced_costs * programme.lower, reduced_costs * programme.upper)
    dual_value = prices @ programme.values + least_by_variable.sum()

    duality_gap = abs(programme.cost @ point - dual_value)
    largest_residual = np.abs(programme.rows @ point - programme.values).max()
    if max(duality_gap, largest_residual) < DUAL_TOLERANCE:
        return float(dual_value)
    return None


def _is_out_of_reach(programme: _Programme, combination: Floats, combined_row: Floats) -> bool:
    """Return whether a combination of the equalities asks for more than any x within its limits can give.

    That proves the programme infeasible. ``combined_row`` is ``combination @ rows``.
    """
    required = combination @ programme.values
    attainable = np.maximum(combined_row * programme.lower, combined_row * programme.upper).sum()
    return bool(required - attainable > DUAL_TOLERANCE)


def _smoothed_prices(programme: _Programme) -> Floats:
    """Return prices near the optimal ones, or zeros if they come out too large.

    With each variable rescaled to run from −1 to 1, the dual is a constant plus prices·values − Σ|r| in the reduced
    costs r. Newton's method climbs it with each |r| smoothed to √(r² + μ²), and the smoothing μ falls as it goes.
    """
    half_widths = (programme.upper - programme.lower) / 2
    cost = programme.cost * half_widths
    values = programme.values - programme.rows @ (programme.lower + half_widths)
    rows = programme.rows * half_widths

    def smoothed_dual(prices: Floats, smoothing: float) -> float:
        """Return the dual's value at these prices, with μ = ``smoothing``."""
        reduced_costs = cost - prices @ rows
        return float(prices @ values - np.sqrt(reduced_costs**2 + smoothing**2).sum())

    prices = np.zeros(len(rows))
    smoothing = float(np.abs(cost).mean())
    if smoothing == 0:
        return prices

    for _ in range(NEWTON_STEPS):
        reduced_costs = cost - prices @ rows
        smoothed_sizes = np.sqrt(reduced_costs**2 + smoothing**2)
        gradient = values + rows @ (reduced_costs / smoothed_sizes)
        # The Hessian is minus the product of this matrix with its transpose.
        hessian_root = rows * (smoothing / smoothed_sizes / np.sqrt(smoothed_sizes))
        try:
            step = np.linalg.solve(hessian_root @ hessian_root.T, gradient)
        except np.linalg.LinAlgError:
            break
        # A huge step comes from a Hessian that is nearly singular, and ends the search. The comparison is negated so
        # that a step of NaN ends it too.
        if not np.abs(step).max() < LARGEST_PRICE**3:
            break

        # The line search takes the longest step that gains a tenth of what the gradient promises, or else none.
        current_value = smoothed_dual(prices, smoothing)
        accepted_fraction = 0.0
        for fraction in STEP_FRACTIONS:
            promised_gain = (fraction * gradient) @ step
            if smoothed_dual(prices + fraction * step, smoothing) > current_value + promised_gain / 10:
                accepted_fraction = fraction
                break
        prices = prices + accepted_fraction * step

        # A full step suggests that the prices are near this smoothing's optimum, so it is time for less smoothing.
        if accepted_fraction == 1:
            smoothing /= 4

    if np.abs(prices).max() < LARGEST_PRICE:
        return prices
    return np.zeros(len(rows))
