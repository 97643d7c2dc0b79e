"""The web application. Every address begins with a secret, and only this machine's own names for it are answered."""

import json
import re
import secrets
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ..errors import CdpError, InputError
from ..report.rendering import render
from .editor import Conflict, Editor
from .edits import Edit, site_named
from .figures import site_details
from .ground import ground
from .suggestions import View, new_site_gains, replacements

_MOST_BYTES = 100_000
_ASSETS = {
    "leaflet.js": ("xstatic.pkg.leaflet", "data/leaflet.js"),
    "leaflet.css": ("xstatic.pkg.leaflet", "data/leaflet.css"),
    **{name: ("cdp_benders.report.templates", name) for name in ("explore.js", "explore_map.js", "explore.css")},
}


class _Message(BaseModel):
    """What the page sends. Each action reads its own fields."""

    model_config = ConfigDict(allow_inf_nan=False)

    revision: int = -1
    edit: Edit | None = None
    site: str = ""
    name: str = ""
    type: str = ""
    view: View | None = None
    seconds: Annotated[float, Field(gt=0, le=3600)] = 3.0


def tile_source(tiles: str) -> str:
    """Where a template of tile addresses lets the page fetch pictures from."""
    address = urlsplit(tiles.replace("{s}", "*", 1))
    if address.scheme not in ("http", "https") or not re.fullmatch(r"[\w.*:-]+", address.netloc) or "{z}" not in tiles:
        raise InputError(f"tiles must be an address such as https://tiles.example/{{z}}/{{x}}/{{y}}.png, not {tiles!r}")
    return f"{address.scheme}://{address.netloc}"


def application(editor: Editor, secret: str, port: int, tiles: str | None) -> Starlette:
    hosts = [f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")]
    headers = {
        "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        f"img-src data: {tile_source(tiles) if tiles else ''}; frame-ancestors 'none'; base-uri 'none'",
        "Referrer-Policy": "strict-origin",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    actions = _actions(editor, tiles)

    def answer(content: Any, status: int = 200) -> Response:
        return Response(json.dumps(content), status, headers, "application/json")

    def is_ours(request: Request) -> bool:
        host = request.headers.get("host")
        has_secret = secrets.compare_digest(request.url.path.split("/")[1].encode(), secret.encode())
        return has_secret and host in hosts and request.headers.get("origin") in (None, f"http://{host}")

    async def handle(request: Request) -> Response:
        if not is_ours(request):
            return answer({"error": "Open the address that the command printed."}, 403)
        name = request.path_params["path"].partition("/")[2]
        if request.method != "POST" and not name:
            if not request.url.path.endswith("/"):
                return Response(None, 307, headers | {"Location": f"/{secret}/"})
            return Response(render("explore.html", name=editor.evaluator.study.name), 200, headers, "text/html")
        if request.method != "POST" and name in _ASSETS:
            package, path = _ASSETS[name]
            kind = "text/css" if name.endswith(".css") else "text/javascript"
            return Response(files(package).joinpath(path).read_bytes(), 200, headers, kind)
        if request.method != "POST" or name not in actions:
            return answer({"error": "There is nothing at this address."}, 404)
        body = b""
        async for part in request.stream():
            if len(body := body + part) > _MOST_BYTES:
                return answer({"error": "The request is too large."}, 413)
        try:
            return answer(await run_in_threadpool(actions[name], _Message.model_validate_json(body)))
        except ValidationError as error:
            return answer({"error": f"The request is not valid: {error.errors()[0]['msg']}"}, 400)
        except CdpError as error:
            return answer({"error": str(error)}, 409 if isinstance(error, Conflict) else 400)

    return Starlette(routes=[Route("/{path:path}", handle, methods=["GET", "POST"])])


def _actions(editor: Editor, tiles: str | None) -> dict[str, Callable[[_Message], Any]]:
    evaluator = editor.evaluator
    whole_ground = cache(lambda: ground(evaluator.study) | {"tiles": tiles})

    def edit(message: _Message) -> None:
        if message.edit is None:
            raise InputError("The request names no edit.")
        editor.edit(message.revision, message.edit)

    def details(message: _Message) -> dict[str, Any]:
        draft = editor.shown
        return site_details(evaluator.result(draft), draft, site_named(evaluator.version(draft.added), message.site))

    def gains(message: _Message) -> dict[str, Any]:
        if message.view is None:
            raise InputError("The request names no view.")
        return new_site_gains(evaluator, editor.shown, message.view, message.type)

    def then_status(change: Callable[[_Message], None]) -> Callable[[_Message], dict[str, Any]]:
        def action(message: _Message) -> dict[str, Any]:
            change(message)
            return editor.status(message.revision)

        return action

    changes: dict[str, Callable[[_Message], None]] = {
        "status": lambda _: None,
        "edit": edit,
        "undo": lambda message: editor.step(message.revision, -1),
        "redo": lambda message: editor.step(message.revision, 1),
        "improve": lambda message: editor.improve(message.revision, message.view, message.seconds),
        "stop": lambda _: editor.stop(),
        "accept": lambda message: editor.decide(message.revision, accepts=True),
        "reject": lambda message: editor.decide(message.revision, accepts=False),
        "restore": lambda message: editor.recover(message.revision, restores=True),
        "discard": lambda message: editor.recover(message.revision, restores=False),
        "save": lambda message: editor.save(message.revision, message.name),
    }
    return {name: then_status(change) for name, change in changes.items()} | {
        "ground": lambda _: whole_ground(),
        "site": details,
        "replacements": lambda message: replacements(evaluator, editor.shown, message.site),
        "gains": gains,
    }
