"""Executors that watch, lose or make up their answers."""

import pickle
from concurrent.futures import Executor, Future


class Watched(Executor):
    """Passes tasks on, or runs them here, and loses those that `fate` gives an exception for."""

    def __init__(self, inner=None, fate=lambda number: None):
        self.inner, self.fate, self.sent, self.futures = inner, fate, [], []

    def submit(self, function, *arguments):
        self.sent.append(pickle.dumps((function, arguments)))
        future, error = Future(), self.fate(len(self.sent))
        if error:
            future.set_exception(error)
        elif self.inner:
            future = self.inner.submit(function, *arguments)
        else:
            future.set_result(function(*arguments))
        self.futures.append(future)
        return future

    @property
    def answers(self):
        return [f.result() for f in self.futures if f.done() and not f.cancelled() and not f.exception()]


class Answering(Executor):
    """Does to each future what it is told to, and runs nothing."""

    def __init__(self, treat):
        self.treat, self.futures = treat, []

    def submit(self, function, *arguments):
        self.futures.append(future := Future())
        self.treat(future)
        return future
