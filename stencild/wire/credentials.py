"""Reading tokens, certificates and keys, for the daemon and the client alike."""

from __future__ import annotations

import os
import re
import ssl
from pathlib import Path

from stencild.core.errors import InputError
from stencild.wire import key_types

FilePath = str | os.PathLike[str]
_USE_INSTEAD = "Use RSA, or ECDSA on P-256 or P-384."


def read_token(token: str | None, file: FilePath | None, variable: str | None) -> str | None:
    """The token given, or else the one in a file, or else the environment's."""
    if token is None and file is not None:
        token = _read(file, "token").decode("utf-8-sig", errors="replace")
    if token is None:
        token = variable
    if token is None:
        return None
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]{1,4096}", token.strip()):
        raise InputError(
            "The token is empty, or is not one word of printable ASCII. Make one with "
            "`openssl rand -hex 32`."
        )
    return token.strip()


def read_authority(file: FilePath) -> bytes:
    """The PEM certificates to trust. gRPC would report a bad file only as a failed connection."""
    pem = _read(file, "certificate authority")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)
        kinds = key_types.certificate_types(pem)
    except (ssl.SSLError, LookupError, ValueError) as error:
        raise InputError(f"{os.fspath(file)!r} holds no certificate in PEM form.") from error
    if kinds and not kinds & key_types.FOR_AUTHORITIES:
        raise InputError(
            f"gRPC cannot use the authority in {os.fspath(file)!r}, whose key's type is "
            f"{min(kinds)}. {_USE_INSTEAD}"
        )
    return pem


def read_identity(certificate: FilePath | None, key: FilePath | None) -> tuple[bytes, bytes]:
    """A PEM key and its certificate chain, checked against each other and gRPC's limits."""
    if certificate is None or key is None:
        raise InputError("A TLS certificate and its key go together. Give both.")
    pair = _read(key, "key"), _read(certificate, "certificate")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        raise InputError(
            f"{os.fspath(certificate)!r} and {os.fspath(key)!r} are not a certificate and its "
            "key. Give both in PEM form, the key without a passphrase."
        ) from error
    try:
        kind, issuer = key_types.identity_type(*pair), key_types.issuer_type(pair[1])
    except (LookupError, ValueError) as error:  # `ssl` read the files anew.
        raise InputError(
            f"{os.fspath(certificate)!r} or {os.fspath(key)!r} is not plain PEM, or was being "
            "written. Give whole files, the key without a passphrase."
        ) from error
    if kind not in key_types.FOR_HANDSHAKES:
        raise InputError(
            f"gRPC cannot use the key in {os.fspath(key)!r}, whose type is {kind}. {_USE_INSTEAD}"
        )
    if issuer is not None and issuer not in key_types.FOR_AUTHORITIES:
        raise InputError(
            f"gRPC cannot verify {os.fspath(certificate)!r}, whose issuer's key has the type "
            f"{issuer}. {_USE_INSTEAD}"
        )
    return pair


def _read(file: FilePath, what: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the {what} file {os.fspath(file)!r}: {error.strerror}."
        ) from error
