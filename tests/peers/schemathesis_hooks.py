"""Keeps generated requests from making the service call any host but itself."""

import re
from typing import Any

import schemathesis

CALLED = re.compile("url|uri|endpoint|issuer")


def confine(value: Any, own: str) -> None:
    if isinstance(value, list):
        for item in value:
            confine(item, own)
    elif isinstance(value, dict):
        for key, item in value.items():
            if isinstance(item, str) and CALLED.search(str(key)):
                value[key] = own
            else:
                confine(item, own)


@schemathesis.hook
def before_call(
    _context: schemathesis.HookContext, case: schemathesis.Case, _options: Any
) -> None:
    confine(case.body, f"{case.operation.schema.get_base_url().rstrip('/')}/healthz")
