"""Verifies recorded webhook requests with the reference library, and prints how many there are."""

import json
import sys
from pathlib import Path

from standardwebhooks import Webhook

secret, path = sys.argv[1:]
requests = json.loads(Path(path).read_bytes())
for request in requests:
    Webhook(secret).verify(request["body"], request["headers"])
print(len(requests))
