"""Which keys gRPC can use. Its BoringSSL takes fewer than the OpenSSL behind Python's `ssl`.

gRPC cannot be asked short of a handshake, and then does not say what was wrong. So the type is read
from the certificate, which `ssl` must already have accepted. The tests hold these lists against
real handshakes.
"""

from __future__ import annotations

import re
from base64 import b64decode

FOR_HANDSHAKES = frozenset({"RSA", "P-256", "P-384"})
FOR_AUTHORITIES = FOR_HANDSHAKES | {"P-224", "P-521", "Ed25519"}

_SEQUENCE, _VERSION = 0x30, 0xA0  # Tags of DER.
# Object identifiers in DER: an algorithm's, or for ECDSA the curve's.
_ECDSA = "2a8648ce3d0201"
_NAMES = {
    "2a864886f70d010101": "RSA",
    "2a864886f70d01010a": "RSA-PSS",
    "2b81040021": "P-224",
    "2a8648ce3d030107": "P-256",
    "2b81040022": "P-384",
    "2b81040023": "P-521",
    "2b6570": "Ed25519",
    "2b6571": "Ed448",
}


def identity_type(key: bytes, chain: bytes) -> str:
    """The type of a PEM key, given the chain that begins with its certificate."""
    kind = _type(_certificates(chain)[0])
    is_multi_prime = kind == "RSA" and any(map(_has_more_primes, _blocks(key, "PRIVATE KEY")))
    return "multi-prime RSA" if is_multi_prime else kind


def issuer_type(chain: bytes) -> str | None:
    """The type of the key that signed a chain's first certificate, if its own is in the chain."""
    first, *rest = _certificates(chain)
    return next((_type(each) for each in rest if each["subject"] == first["issuer"]), None)


def certificate_types(pem: bytes) -> set[str]:
    """The types of the keys of some certificates."""
    return set(map(_type, _certificates(pem)))


def _has_more_primes(rsa_key: bytes) -> bool:
    parts = _parts(rsa_key)
    if parts[1][0] == _SEQUENCE:  # PKCS #8 wraps the key of PKCS #1.
        parts = _parts(_parts(parts[2][1])[0][1])
    return parts[0][1] == b"\1"  # Its version.


def _type(certificate: dict[str, bytes]) -> str:
    names = [content.hex() for _, content in _parts(_parts(certificate["key"])[0][1])]
    if names[0] == _ECDSA:
        return _NAMES.get(names[-1], "ECDSA on an unusual curve")
    return _NAMES.get(names[0], "an unusual one")


def _certificates(pem: bytes) -> list[dict[str, bytes]]:
    """The fields of each, as RFC 5280 orders them."""
    names = "serial", "signature", "issuer", "validity", "subject", "key"
    signed = (_parts(_parts(block)[0][1]) for block in _blocks(pem, "CERTIFICATE"))
    contents = ([content for tag, content in parts if tag != _VERSION] for parts in signed)
    return [dict(zip(names, each, strict=False)) for each in contents]


def _blocks(pem: bytes, label: str) -> list[bytes]:
    """The content of the outer sequence of each PEM block whose label ends so."""
    found = re.findall(rf"-----BEGIN [A-Z0-9 ]*{label}-----([^-]*)-----END".encode(), pem)
    return [_parts(b64decode(text))[0][1] for text in found]


def _parts(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and the content of each of the values that follow one another."""
    parts, at = [], 0
    while at < len(der):
        tag, length, at = der[at], der[at + 1], at + 2
        if length > 0x7F:  # It says how many bytes the length has.
            length, at = int.from_bytes(der[at : at + length - 0x80]), at + length - 0x80
        parts.append((tag, der[at : at + length]))
        at += length
    return parts
