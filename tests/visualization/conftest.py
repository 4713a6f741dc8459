import threading
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import pytest
from sqlalchemy import Engine, event

from tests.visualization.studies import copied, triangle


@pytest.fixture(scope="session")
def solved():
    return copied(triangle(200))


@pytest.fixture
def sqlite_url(tmp_path):
    def skip_waiting_for_the_disk(connection, _):
        connection.execute("PRAGMA synchronous = OFF")

    event.listen(Engine, "connect", skip_waiting_for_the_disk)
    yield f"sqlite:///{tmp_path / 'study.db'}"
    event.remove(Engine, "connect", skip_waiting_for_the_disk)


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class QuietHandler(WSGIRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture
def serve():
    """Starts the real dashboard for a storage on a free loopback port, and gives its address."""
    dashboard = pytest.importorskip("optuna_dashboard")
    servers = []

    def start(storage):
        servers.append(make_server("127.0.0.1", 0, dashboard.wsgi(storage), Server, QuietHandler))
        threading.Thread(target=servers[-1].serve_forever, args=[0.01], daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
