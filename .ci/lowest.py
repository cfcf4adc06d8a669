"""Prints each requirement that users get, with the environment's extra, pinned to the lowest version allowed."""

import configparser
import re

setup = configparser.ConfigParser()
setup.read("setup.cfg")
for listed in (setup["options"]["install_requires"], setup["options.extras_require"]["gym"]):
    for name, lowest in re.findall(r"([\w-]+)>=([\d.]+)", listed):
        print(f"{name}=={lowest}")
