"""Lets pure functions remember their latest answers, in a memo that belongs to one site."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from hashlib import sha1
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_in_use: ContextVar["Memo | None"] = ContextVar("memo", default=None)


class Memo:
    """Whoever runs a site's methods keeps one. Without any in use, nothing is remembered."""

    def __init__(self) -> None:
        self.answers: dict[object, OrderedDict[Hashable, Any]] = defaultdict(OrderedDict)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        with self.in_use():
            return function(*arguments)


def remember(function: Callable[Arguments, Result], most: int = 4) -> Callable[Arguments, Result]:
    """Like `lru_cache`, but it takes arrays, and keeps its answers in the memo that is in use.

    An answer depends on the arguments alone, so losing the memo in a restart changes nothing.
    """

    @wraps(function)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if (memo := _in_use.get()) is None:
            return function(*args, **kwargs)
        answers, key = memo.answers[remembering], (*kwargs, *map(_key, (*args, *kwargs.values())))
        answer: Result = answers.pop(key) if key in answers else function(*args, **kwargs)
        answers[key] = answer
        if len(answers) > most:
            answers.popitem(last=False)
        return answer

    return remembering


def _key(value: object) -> object:
    """A digest stands for an array, which may be larger than the answer."""
    if not isinstance(value, np.ndarray):
        return value
    content = np.ascontiguousarray(value).data
    return value.shape, value.dtype, sha1(content, usedforsecurity=False).digest()
