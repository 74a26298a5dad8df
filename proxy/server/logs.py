"""The proxy's own log, on standard error. It never holds a query, a header or a credential."""

import json
import logging
import traceback
from datetime import UTC, datetime

from proxy.settings.schema import Log

_STANDARD = frozenset(logging.makeLogRecord({}).__dict__) | {"message"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        fields = {name: value for name, value in record.__dict__.items() if name not in _STANDARD}
        if record.exc_info and (error := record.exc_info[1]):
            # Where it happened, but not its message, which may quote a request.
            frames = traceback.extract_tb(error.__traceback__)
            fields |= {"error": type(error).__name__, "at": [f"{at.filename}:{at.lineno}" for at in frames]}
        if self._as_json:
            return json.dumps({"time": when, "level": level, "message": message} | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([when, level, message, *pairs])


def configure_logs(log: Log) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(log.format == "json"))
    # Libraries stay at warnings: their debug lines quote requests.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("proxy", "logmining", "predictors"):
        logging.getLogger(package).setLevel(log.level.upper())
