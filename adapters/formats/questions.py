"""What a file leaves open, gathered so that the user is asked only once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from adapters.formats.hints import Hints
from trader.errors import InputError

Result = TypeVar("Result")


class Question(NamedTuple):
    problem: str
    option: str  # of the command line, without its dashes
    likely: str  # the answer that is offered
    file: str = ""
    trial: str = ""  # to read on with, where only a blank to fill in is offered


class UnclearError(InputError):
    """Options would settle it."""

    def __init__(self, message: str, questions: Sequence[Question] = ()) -> None:
        super().__init__(message)
        self.questions = tuple(questions)


def ask(problem: str, option: str, *likely: str, trial: str = "") -> UnclearError:
    """With several likely answers, the option is given once for each."""
    return UnclearError(
        problem, [Question(problem, option, answer, trial=trial) for answer in likely]
    )


def asking_once(read: Callable[[Hints], Result], hints: Hints) -> Result:
    """Reads on with each likely answer, only to learn what else would be asked."""
    questions: list[Question] = []
    while True:
        try:
            result = read(hints)
        except InputError as error:
            asked = error.questions if isinstance(error, UnclearError) else ()
            if not (new := [question for question in asked if question not in questions]):
                if questions:
                    break  # the fault may lie with a wrong answer
                raise
            questions += new
            answers = [question.trial or question.likely for question in new]
            hints = hints.answered(new[0].option, answers)
        else:
            if not questions:
                return result
            break
    problems = list(dict.fromkeys(question.problem for question in questions))
    listing = "\n  - ".join([f"it leaves {len(problems)} things open:", *problems])
    raise UnclearError(listing if problems[1:] else problems[0], questions)
