"""Kernels for the browser tests, each forked from a process that has already imported the large libraries.

`warm_kernels.py` is that process. Jupyter starts `warm_kernels.py CONNECTION_FILE`, which asks it for a kernel, and
lives exactly as long as that kernel does. Both run in the same folder. No kernel sees anything of another.
"""

import gc
import json
import os
import socket
import socketserver
import sys
import threading
from importlib import import_module

SOCKET = "kernels.socket"
# Not ipywidgets or bqplot, which look for their kernel as they are imported, and not the package under test.
LIBRARIES = [
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "pandas",
    "scipy.io",
    "scipy.optimize",
    "scipy.sparse.linalg",
]


class Kernel(socketserver.StreamRequestHandler):
    def handle(self):
        from ipykernel.kernelapp import IPKernelApp

        connection_file, environment = json.loads(self.rfile.readline())
        os.environ.update(environment)
        # A kernel interrupts its whole group of processes.
        os.setsid()
        threading.Thread(target=self._end_with_the_caller, daemon=True).start()
        IPKernelApp.launch_instance(["-f", connection_file])

    def _end_with_the_caller(self):
        self.connection.recv(1)
        os._exit(0)


class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    pass


def serve():
    # A kernel sets this too, but by then Matplotlib has read it.
    os.environ.setdefault("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    with Server(SOCKET, Kernel) as server:
        for name in LIBRARIES:
            import_module(name)
        gc.freeze()
        server.serve_forever()


def ask_for_a_kernel(connection_file):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(SOCKET)
        connection.sendall(json.dumps([connection_file, dict(os.environ)]).encode() + b"\n")
        connection.recv(1)


if __name__ == "__main__":
    ask_for_a_kernel(sys.argv[1]) if sys.argv[1:] else serve()
