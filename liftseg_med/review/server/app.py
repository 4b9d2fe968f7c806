"""The page, and the addresses that it calls. No file is served by its name."""

import secrets
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Self, TypeVar

import numpy as np
from markupsafe import Markup
from pydantic import BaseModel, Field, ValidationError, model_validator
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from liftseg_med.errors import InputError
from liftseg_med.report.rendering import render
from liftseg_med.review.records import Verdict
from liftseg_med.review.server.guard import Guard
from liftseg_med.review.server.open_patient import Conflict, Paint
from liftseg_med.review.server.report_updater import ReportUpdater
from liftseg_med.review.server.session import Session, Unknown

PAGE = Path(__file__).with_name("page")
SCRIPTS = ("connection.js", "views.js", "panels.js", "review.js")
LONGEST_NOTE = 2000
POLICY = (
    "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'nonce-{nonce}'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)

Index = Annotated[int, Field(ge=0, lt=1 << 15)]
Value = Annotated[int, Field(ge=0, le=255)]


class Message(BaseModel):
    id: str
    frame: str = Field(min_length=1)


class ScribbleMessage(Message):
    """The fields of `Paint`."""

    voxels: list[tuple[Index, Index, Index]] = Field(min_length=1)
    values: list[Value]
    only_over: list[Value] | None = None

    @model_validator(mode="after")
    def _one_value_a_voxel(self) -> Self:
        lists = [self.values] if self.only_over is None else [self.values, self.only_over]
        if any(len(values) != len(self.voxels) for values in lists):
            raise ValueError("give one value for each voxel")
        return self


class NoteMessage(Message):
    note: str = Field(max_length=LONGEST_NOTE)
    revision: int


class DecisionMessage(NoteMessage):
    verdict: Verdict | None
    version: str


AnyMessage = TypeVar("AnyMessage", bound=Message)


class Endpoints:
    """Starlette runs each in a thread, so that a scribble is saved while another one spreads."""

    def __init__(self, session: Session, updater: ReportUpdater) -> None:
        self.session = session
        self.updater = updater

    def page(self, request: Request) -> Response:
        nonce = secrets.token_urlsafe()
        html = render(
            PAGE / "review.html",
            nonce=nonce,
            name=self.session.outdir.name,
            longest_note=LONGEST_NOTE,
            style=Markup((PAGE / "review.css").read_text("utf-8")),
            scripts=[Markup((PAGE / name).read_text("utf-8")) for name in SCRIPTS],
        )
        return HTMLResponse(html, headers={"Content-Security-Policy": POLICY.format(nonce=nonce)})

    def patients(self, request: Request) -> Response:
        return JSONResponse(self.session.patients())

    def status(self, request: Request) -> Response:
        return self._status(_id_in(request))

    def patient(self, request: Request) -> Response:
        patient = self.session.open(_id_in(request))
        threading.Thread(target=patient.get_ready, daemon=True).start()
        return JSONResponse(patient.describe())

    def scan(self, request: Request) -> Response:
        patient, channel = (
            self.session.open(_id_in(request)),
            request.query_params.get("channel", ""),
        )
        if channel not in patient.settings.channels:
            raise Unknown("This patient has no such channel.")
        return Response(patient.scan(channel), media_type="application/octet-stream")

    def labels(self, request: Request) -> Response:
        patient = self.session.open(_id_in(request), request.query_params.get("frame"))
        return JSONResponse(patient.labels())

    def paint(self, scribble: ScribbleMessage) -> Response:
        only_over = None if scribble.only_over is None else np.array(scribble.only_over)
        paint = Paint(np.transpose(scribble.voxels), np.array(scribble.values), only_over)
        before = self.session.open(scribble.id, scribble.frame).paint(paint)
        self.updater.notice(scribble.id)
        return JSONResponse({"before": before})

    def decide(self, decision: DecisionMessage) -> Response:
        patient = self.session.open(decision.id, decision.frame)
        patient.decide(decision.verdict, decision.note, decision.version, decision.revision)
        self.updater.notice(decision.id)
        return self._status(decision.id)

    def annotate(self, note: NoteMessage) -> Response:
        self.session.open(note.id, note.frame).annotate(note.note, note.revision)
        self.updater.notice(note.id)
        return self._status(note.id)

    def _status(self, patient_id: str) -> Response:
        reports = {"isBehind": self.updater.is_behind, "trouble": self.updater.trouble}
        return JSONResponse(self.session.status(patient_id) | {"reports": reports})


def make_app(
    session: Session, updater: ReportUpdater, token: str, ticket: str | None = None
) -> Starlette:
    endpoints = Endpoints(session, updater)
    routes = [
        Route("/", endpoints.page),
        Route("/api/patients", endpoints.patients),
        Route("/api/status", endpoints.status),
        Route("/api/patient", endpoints.patient),
        Route("/api/scan", endpoints.scan),
        Route("/api/labels", endpoints.labels),
        Route("/api/scribbles", _taking(ScribbleMessage, endpoints.paint), methods=["POST"]),
        Route("/api/decision", _taking(DecisionMessage, endpoints.decide), methods=["POST"]),
        Route("/api/note", _taking(NoteMessage, endpoints.annotate), methods=["POST"]),
    ]
    return Starlette(
        routes=routes,
        middleware=[Middleware(Guard, token=token, ticket=ticket)],
        exception_handlers=dict.fromkeys((InputError, ValidationError, OSError), _explain),
    )


def _id_in(request: Request) -> str:
    return request.query_params.get("id", "")


def _taking(
    kind: type[AnyMessage], endpoint: Callable[[AnyMessage], Response]
) -> Callable[[Request], Awaitable[Response]]:
    async def respond(request: Request) -> Response:
        return await run_in_threadpool(endpoint, kind.model_validate_json(await request.body()))

    return respond


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, ValidationError):
        return PlainTextResponse(f"The request is malformed: {error.errors()[0]['msg']}.", 400)
    if isinstance(error, OSError):
        return PlainTextResponse(f"The output folder cannot be used: {error.strerror}.", 503)
    status = 409 if isinstance(error, Conflict) else 404 if isinstance(error, Unknown) else 400
    return PlainTextResponse(str(error), status)
