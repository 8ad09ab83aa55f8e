"""A server from the umbridge package, for the tests. Run: python umbridge_server.py PORT LOG"""

import contextlib
import functools
import socket
import subprocess
import sys
import time


@contextlib.contextmanager
def bridged(log):
    from support import wait_for

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = subprocess.Popen(
        [sys.executable, __file__, str(port), log], stderr=subprocess.DEVNULL
    )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_for(listens)
        yield f"http://127.0.0.1:{port}", process
    finally:
        process.kill()
        process.wait()


def serve(port, log):
    import umbridge
    from aiohttp import web

    class Echo(umbridge.Model):
        """Gives back its inputs, and misbehaves as `config` says when the first is over 1."""

        def get_input_sizes(self, config):
            return config.get("sizes", [1, 1])

        get_output_sizes = get_input_sizes

        def supports_evaluate(self):
            return True

        def __call__(self, parameters, config):
            fault = config.get("fault") if parameters[0][0] > 1 else None
            time.sleep(3 if fault == "slow" else 0)
            if fault == "raise":
                raise ValueError("diverged")
            if "seed" in config:  # which then takes the place of the last number
                parameters[-1][-1] = config["seed"]
            with open(log, "a") as file:
                print(parameters, file=file)
            return {"short": [[1.0]], "nan": [[float("nan")], [1.0]]}.get(fault, parameters)

    web.run_app = functools.partial(web.run_app, host="127.0.0.1", print=None)
    umbridge.serve_models([Echo("forward")], port, max_workers=4)


if __name__ == "__main__":
    serve(int(sys.argv[1]), sys.argv[2])
