"""Runs the stored rig from main.py, with no host. Ctrl-C stops it."""

import binascii
import json
import time

from gbar_core import rig_words as words
from gbar_device import kernels
from gbar_device.loops import open_rig

PATH = "lib/" + kernels.FOLDER + "/standalone.json"
VERSION = 1


def main() -> None:
    import machine

    if machine.reset_cause() == machine.WDT_RESET:
        print("gbar: not starting after a watchdog reset; power the board off and on")
        return
    with open(PATH) as file:
        stored = json.load(file)
    if stored["format"] != VERSION:
        print("gbar: the stored rig is from another release; run gbar clamp --standalone again")
        return
    kernel = kernels.load(stored["kernel"], stored["kernel"]["sample_bytes"])
    kernel.write_state(0, binascii.a2b_base64(stored["state"]))
    rig = open_rig(stored["rig"], kernel)
    try:
        rig.start()
        while not rig.block[words.FAULT]:
            time.sleep(0.05)
    finally:
        rig.stop()
        print("gbar: the rig has stopped:", words.FAULTS[rig.block[words.FAULT]])
