"""A TCP proxy between two loopback ports, which can be cut as a network is."""

import socket
import threading
from contextlib import contextmanager, suppress

HEARTBEAT = (12).to_bytes(2, "big")  # its API key, which follows a request's length


class Proxy:
    def __init__(self, target):
        self._target = target
        self._passing = threading.Event()
        self._passing.set()
        self._heartbeats_passing = threading.Event()
        self._heartbeats_passing.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    @contextmanager
    def cut(self, only_heartbeats=False):
        """Connections stay open and silent. What was sent meanwhile arrives afterwards, however stale."""
        passing = self._heartbeats_passing if only_heartbeats else self._passing
        passing.clear()
        try:
            yield
        finally:
            passing.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        self._passing.wait()
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as server:
            back = threading.Thread(target=self._copy, args=(server, client), daemon=True)
            back.start()
            self._copy(client, server, are_requests=True)
            back.join()

    def _copy(self, source, target, are_requests=False):
        with suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(2**18)) and self._passing.wait():
                if are_requests and data[4:6] == HEARTBEAT:
                    self._heartbeats_passing.wait()
                target.sendall(data)
        self._passing.wait()
        with suppress(OSError):
            target.shutdown(socket.SHUT_WR)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
