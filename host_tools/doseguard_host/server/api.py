"""The API that devices sync with."""

from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, Field

from doseguard.errors import InputError
from doseguard.journal import BrokenChain
from doseguard.journal.segment import SegmentTooLarge
from doseguard_host.server.context import Engine
from doseguard_host.server.store import devices, packs
from doseguard_host.server.store.database import Row
from doseguard_host.server.store.journals import DeviceJournals


class Refusal(BaseModel):
    detail: str


class ChainPosition(BaseModel):
    seq: int = Field(description="A record's number. 0 if the host holds no such record.")
    hash: str = Field(description="The chain's SHA-256 as of that record, in hex.")


class SignedPack(BaseModel):
    payload: str = Field(description="JSON text: format, person, serial and pack.")
    signature: str = Field(description="Ed25519, in hex.")


def _refusals(descriptions: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Refusal, "description": text} for code, text in descriptions.items()}


router = APIRouter(prefix="/api/v1")
_bearer = HTTPBearer(auto_error=False, description="The token in the device's enrolment file.")
_ANY_REQUEST = {
    401: "The token is missing, unknown or revoked.",
    404: "The path is not a route.",
    422: "The request is malformed.",
}


def _device(
    engine: Engine, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Row:
    with engine.begin() as db:
        device = devices.authenticate(db, bearer.credentials) if bearer else None
    if device is None:
        detail = "this device's token is unknown or revoked"
        raise HTTPException(401, detail, headers={"WWW-Authenticate": "Bearer"})
    return device


Device = Annotated[Row, Depends(_device)]
JournalId = Annotated[str, Path(pattern="^[0-9a-f]{32}$")]


async def _body(request: Request, _: Device) -> bytes:
    """Read only once the device is known, so that a stranger cannot make the host buffer it."""
    return await request.body()


@router.get("/health")
def health(engine: Engine) -> dict[str, str]:
    """Whether the host and its database answer. It needs no token."""
    with engine.connect() as db:
        db.execute(sa.select(1))
    return {"status": "ok"}


@router.get("/journals/{journal_id}", responses=_refusals(_ANY_REQUEST))
def journal_position(
    engine: Engine,
    device: Device,
    journal_id: JournalId,
    seq: Annotated[int, Query(ge=0, le=2**62)] = 2**62,
) -> ChainPosition:
    """The last record that the host holds of this device's journal, up to `seq`."""
    position = DeviceJournals(engine, device).position(journal_id, seq)
    return ChainPosition(seq=position.seq, hash=position.hash.hex())


@router.post(
    "/journals/{journal_id}/segments",
    responses=_refusals(
        _ANY_REQUEST
        | {
            409: "The chain is broken. `detail` names the record.",
            413: "The segment is too large, packed or unpacked.",
        }
    ),
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {
                "application/octet-stream": {"schema": {"type": "string", "format": "binary"}}
            },
        }
    },
)
def add_segment(
    engine: Engine, device: Device, journal_id: JournalId, sealed: Annotated[bytes, Depends(_body)]
) -> ChainPosition:
    """Store a segment of records. The answer, its last record, comes once that is on disk."""
    refusal = None
    try:
        position = DeviceJournals(engine, device).send(journal_id, sealed)
    except InputError as error:
        refusal = error
    with engine.begin() as db:
        devices.note_refusal(db, device, refusal.cause if refusal else None)
    if refusal:
        status = {BrokenChain: 409, SegmentTooLarge: 413}.get(type(refusal), 422)
        raise HTTPException(status, refusal.cause)
    return ChainPosition(seq=position.seq, hash=position.hash.hex())


@router.get(
    "/pack",
    response_model=SignedPack,
    responses=_refusals(_ANY_REQUEST) | {204: {"description": "There is no newer pack."}},
)
def newest_pack(
    engine: Engine, device: Device, after: Annotated[int, Query(ge=0, lt=2**31)] = 0
) -> dict[str, str] | Response:
    """The newest policy pack for this device's person, if its serial is above `after`."""
    with engine.connect() as db:
        return packs.signed_for(db, device, after) or Response(status_code=204)
