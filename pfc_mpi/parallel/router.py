"""Sending the rows of arrays to the ranks that own them."""

import numpy as np

from .communicator import Communicator


class Router:
    """A fixed pattern of exchange: row i goes to rank `owners[i]`."""

    def __init__(self, comm: Communicator, owners: np.ndarray) -> None:
        self.comm = comm
        self.order = np.argsort(owners, kind="stable")
        self.sent = np.bincount(owners, minlength=comm.size)
        self.received = comm.counts_received(self.sent)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that all ranks sent to this one."""
        arrived = np.empty((int(self.received.sum()), *rows.shape[1:]), rows.dtype)
        self.comm.exchange(np.ascontiguousarray(rows[self.order]), self.sent, arrived, self.received)
        return arrived
