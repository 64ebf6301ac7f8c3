"""Remembers a pure function's latest answers by the content of its arguments."""

from collections import deque
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def remember(function: Callable[Arguments, Result], most: int = 16) -> Callable[Arguments, Result]:
    """Like `lru_cache`, but takes arrays: comparing them is far cheaper than hashing them.

    An answer depends on the arguments alone, so losing the memory in a restart changes nothing.
    """
    answers: deque[tuple[object, Result]] = deque(maxlen=most)

    @wraps(function)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        values = (*args, *kwargs.values())
        plain = [*kwargs, *(value for value in values if not isinstance(value, np.ndarray))]
        key = plain, [value.tobytes() for value in values if isinstance(value, np.ndarray)]
        for known_key, answer in tuple(answers):  # a copy, as another thread may add to it
            if known_key == key:
                return answer
        answer = function(*args, **kwargs)
        answers.appendleft((key, answer))
        return answer

    return remembering
