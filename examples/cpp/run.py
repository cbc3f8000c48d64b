"""Build the C++ client in build/cpp, and run it against a daemon on a free loopback port."""

import shutil
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().parent
BUILD = SOURCE.parent.parent / "build" / "cpp"
PACKAGES = (
    "cmake g++ make pkgconf libgrpc++-dev libprotobuf-dev protobuf-compiler protobuf-compiler-grpc"
)
SERVE = ["-m", "stencild", "serve", "--listen", "127.0.0.1:0", "--log-level", "warning"]


def build():
    if not shutil.which("cmake") or subprocess.call(["cmake", "-S", SOURCE, "-B", BUILD]):
        sys.exit(f"The build cannot be configured. On Debian: apt-get install {PACKAGES}")
    if subprocess.call(["cmake", "--build", BUILD, "--parallel", "2"]):
        sys.exit("The build failed.")


def main():
    build()
    with subprocess.Popen([sys.executable, *SERVE], stdout=subprocess.PIPE, text=True) as daemon:
        try:
            address = daemon.stdout.readline().removeprefix("listening on ").strip()
            if not address:
                sys.exit("The daemon did not start.")
            sys.exit(subprocess.call([BUILD / "stream_client", address]))
        finally:
            daemon.terminate()


if __name__ == "__main__":
    main()
