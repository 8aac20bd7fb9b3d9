"""TLS that is always verified: by an authority, or against one pinned certificate."""

import hashlib
import socket
import ssl
from functools import lru_cache
from typing import Any

from ...schemas.connections import Address, Tls
from .device import DeviceError


def tls_context(tls: Tls) -> ssl.SSLContext:
    """A client context that trusts what the source says. A pin is checked before any byte is sent."""
    return _context(tls.pin_sha256, tls.ca_pem)


def new_tls_context(tls: Tls) -> ssl.SSLContext:
    """The same, but shared with nobody, so that a client certificate may be added to it."""
    return _context.__wrapped__(tls.pin_sha256, tls.ca_pem)


@lru_cache(maxsize=512)
def _context(pin: str | None, ca_pem: str | None) -> ssl.SSLContext:
    try:
        context = _without_authority() if pin else ssl.create_default_context(cadata=ca_pem)
    except (ssl.SSLError, TypeError, ValueError):
        raise DeviceError('"ca_pem" holds no valid certificate') from None

    def check(certificate: bytes | None) -> None:
        if pin and (found := hashlib.sha256(certificate or b"").hexdigest()) != pin:
            error = ssl.SSLCertVerificationError(1, "certificate verify failed")
            error.verify_message = f"it is not the pinned one, but has the fingerprint {found}"
            raise error

    class CheckedObject(ssl.SSLObject):
        def do_handshake(self) -> None:
            super().do_handshake()
            check(self.getpeercert(binary_form=True))

    class CheckedSocket(ssl.SSLSocket):
        def do_handshake(self, *arguments: Any, **options: Any) -> None:
            try:
                super().do_handshake(*arguments, **options)
                check(self.getpeercert(binary_form=True))
            except OSError:
                self.close()  # paho would leave it open.
                raise

    context.sslobject_class, context.sslsocket_class = CheckedObject, CheckedSocket
    return context


def fingerprint(address: Address, timeout: float) -> str | None:
    """The SHA-256 of the certificate that a server shows, for a person to confirm. Nothing is sent to it."""
    try:
        with (
            socket.create_connection((address.host, address.port), timeout) as plain,
            _without_authority().wrap_socket(plain, server_hostname=address.host) as secured,
        ):
            return hashlib.sha256(secured.getpeercert(binary_form=True) or b"").hexdigest()
    except OSError:
        return None


def connection_error(address: Address, error: BaseException) -> DeviceError:
    """Why a connection failed, without the library's own words, which may quote the request."""
    cause: BaseException | None = error
    detail = ""
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return DeviceError(
                f"the certificate of {address.origin} is not trusted: {cause.verify_message.rstrip('.')}. "
                'For a self-signed device, set "tls": {"pin_sha256": ...}'
            )
        if isinstance(cause, ssl.SSLError):
            detail = detail or ": the TLS handshake failed"
        elif isinstance(cause, socket.gaierror):
            detail = ": the name is not known"
        elif isinstance(cause, ConnectionRefusedError):
            detail = ": the connection was refused"
        cause = cause.__cause__ or cause.__context__
    return DeviceError(f"no valid answer from {address.origin}{detail}")


def _without_authority() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context
