"""Calling a function in a fresh process, which is ended if it overstays."""

import multiprocessing
from collections.abc import Callable
from typing import Any


class NoAnswer(Exception):
    """The process hung or crashed."""


def in_fresh_process(timeout: float, function: Callable[..., Any], *arguments: Any) -> Any:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(sender, function, arguments))
    process.start()
    sender.close()  # so that a crash closes the pipe's last writing end
    try:
        if not receiver.poll(timeout):
            raise NoAnswer("hung")
        return receiver.recv()
    except EOFError:
        raise NoAnswer("crashed") from None
    finally:
        process.kill()
        process.join()


def _answer(sender: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    sender.send(function(*arguments))
