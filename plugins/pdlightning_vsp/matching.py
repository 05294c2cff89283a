"""A minimum-cost assignment that can be repaired after costs rise."""

import numpy as np
from numba import njit

from pdlightning import Array


@njit(cache=True, nogil=True)
def complete_assignment(
    cost: Array, price: Array, column_of: Array, row_of: Array, locked: Array
) -> None:
    """Assign each row whose `column_of` is −1, by shortest augmenting paths.

    Every assigned row must hold its cheapest column of cost − price, and does so afterwards.
    Locked columns keep their rows.
    """
    size = len(price)
    distance, via, columns = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    for start in range(size - 1, -1, -1):  # late tasks have the fewest choices
        if column_of[start] >= 0:
            continue
        total = 0
        for column in range(size):
            if not locked[column]:
                columns[total], distance[total] = column, np.inf
                total += 1
        row, offset, pending, reached = start, 0.0, total, 0.0
        while row >= 0:
            nearest, reached = 0, np.inf
            for slot in range(pending):
                column = columns[slot]
                length = cost[row, column] - price[column] - offset
                if length < distance[slot]:
                    distance[slot], via[column] = length, row
                if distance[slot] < reached or (distance[slot] == reached and row_of[column] < 0):
                    nearest, reached = slot, distance[slot]
            pending -= 1
            column = columns[nearest]
            columns[nearest], distance[nearest] = columns[pending], distance[pending]
            columns[pending], distance[pending] = column, reached
            row = row_of[column]
            if row >= 0:
                offset = cost[row, column] - price[column] - reached
        for slot in range(pending, total):
            price[columns[slot]] += distance[slot] - reached
        column = columns[pending]
        while column >= 0:
            row = via[column]
            row_of[column] = row
            column, column_of[row] = column_of[row], column
