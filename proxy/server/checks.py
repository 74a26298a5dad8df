"""Would a proxy start with these settings, and reach its upstreams? Nothing is bound or written."""

import asyncio
import os
from typing import NamedTuple
from urllib.parse import urlsplit

from yarl import URL

from logmining.errors import InputError
from predictors.model import load_model
from proxy.protocols.messages import Request
from proxy.server.call import basic_login
from proxy.server.service import require_upstream
from proxy.server.tls import listener_context
from proxy.server.upstream import Upstream, UpstreamError
from proxy.settings import Route, Settings

LONGEST_WAIT = 10.0


class Finding(NamedTuple):
    route: str
    url: str
    ok: bool
    message: str


async def check_setup(settings: Settings) -> list[Finding]:
    require_upstream(settings)
    listener_context(settings.server)
    if settings.learning.model:
        load_model(settings.learning.model)
    folder = settings.state_dir.absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"bad setting state_dir: {existing} is not a folder that we may write in")
    return await asyncio.gather(*map(_reach, settings.named_routes.values()))


async def _reach(route: Route) -> Finding:
    """Any status will do, since only clients have logins, but for a refusal of our own account."""
    upstream = Upstream(route.model_copy(update={"timeout": min(route.timeout, LONGEST_WAIT)}), max_queue=1)
    login = (basic_login(route.account.get_secret_value()),) if route.account else ()
    path = URL(urlsplit(route.url).path or route.prefix or "/").raw_path
    try:
        async with upstream.send(Request("GET", path, login), client="") as reply:
            if login and reply.status == 401:
                return Finding(route.name, route.origin, False, "it refuses the account")
            return Finding(route.name, route.origin, True, f"reached, with status {reply.status}")
    except UpstreamError as error:
        return Finding(route.name, route.origin, False, str(error))
    finally:
        await upstream.close()
