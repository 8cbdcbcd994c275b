"""A refusal that a page can do more with than show its words."""

from collections.abc import Mapping

from doseguard.errors import InputError


class Conflict(InputError):
    """What a form would change has been changed since its page was made."""

    def __init__(
        self, cause: str, difference: str = "", fields: Mapping[str, int | str] | None = None
    ) -> None:
        super().__init__(cause)
        #: How the form differs from what stands now, and the fields that let it be sent again.
        self.difference, self.fields = difference, dict(fields or {})
