"""`python -m stencild`."""

from stencild.cli import main

main(prog_name="stencild")
