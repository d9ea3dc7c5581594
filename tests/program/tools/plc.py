"""A PLC made of profinet-py, which knows the gateway only from its GSDML.

Usage: plc.py INTERFACE GSDML STATION_NAME ADDRESS

It prints "connected", and then a line for each change of its first input or that input's IOPS.
Each line of its standard input is a number for its first output module, or one of these:

read INDEX, implicit INDEX, write INDEX HEX   Prints "answer" and the outcome for that record
alarms                                        Prints a line for each diagnosis alarm, past or to come
stop
"""

import sys
from contextlib import closing
from queue import SimpleQueue
from threading import Thread

from profinet import IOCRSetup, ProfinetDevice, dcp, rpc
from profinet.exceptions import PNIOError
from profinet.gsdml import load_gsdml
from profinet.util import ethernet_socket, get_mac

ALL_ETHERTYPES = 3
ACCESS_POINT = (0, 1)


def say(line):
    # One write, as several threads speak.
    print(f"{line}\n", end="", flush=True)


def give_address(interface, name, address):
    with closing(ethernet_socket(interface, ALL_ETHERTYPES)) as link:
        own_mac = get_mac(interface)
        found = rpc.get_station_info(link, own_mac, name)
        assert dcp.set_ip(link, own_mac, found.mac, address, "255.255.255.0", "0.0.0.0", True)


def show_alarms(alarms):
    for alarm in iter(alarms.get, None):
        for item in alarm.items:
            kind, slot = alarm.alarm_type, alarm.slot_number
            say(f"alarm {kind:#06x} slot {slot} error {item.channel_error_type:#06x}")


def ask(device, verb, index, data=""):
    try:
        if verb == "write":
            device.write(*ACCESS_POINT, int(index), bytes.fromhex(data))
            return "done"
        read = device.read_implicit if verb == "implicit" else device.read
        return bytes(read(*ACCESS_POINT, int(index))).hex()
    except PNIOError as error:
        status = bytes([error.error_code, error.error_decode, error.error_code1, error.error_code2])
        # profinet-py takes every status for little endian, whatever the reply's header says.
        return f"error {status[::-1].hex()}"


def main(interface, gsdml, name, address):
    slots = load_gsdml(gsdml).build_io_slots()
    first_input = next((s.slot, s.subslot) for s in slots if s.input_length)
    first_output = next((s.slot, s.subslot) for s in slots if s.output_length)
    output_length = next(s.output_length for s in slots if s.output_length)
    give_address(interface, name, address)

    # 32 ms with a long watchdog, which Python keeps even on a busy host.
    setup = IOCRSetup(
        slots=slots,
        send_clock_factor=32,
        reduction_ratio=32,
        watchdog_factor=30,
        data_hold_factor=30,
    )
    device = ProfinetDevice.discover(name, interface)
    # profinet-py acknowledges alarms from the start-up on, and forgets those that nobody awaits.
    alarms = SimpleQueue()
    device.on_alarm(alarms.put)
    cyclic = device.start_cyclic(setup, max_consecutive_timeouts=0)
    say("connected")
    say(f"order {device.read_im0().order_id.decode().strip()}")

    shown = None

    def show(*_):
        nonlocal shown
        data = cyclic.get_input_data(*first_input, allow_bad=True)
        quality = "good" if cyclic.is_input_good(*first_input) else "bad"
        line = data and f"input {int.from_bytes(data, 'big')} {quality}"
        if line and line != shown:
            say(line)
            shown = line

    cyclic.on_input(show)
    cyclic.on_input_status(show)
    show()

    for command in sys.stdin:
        match command.split():
            case ["stop"]:
                break
            case ["alarms"]:
                Thread(target=show_alarms, args=[alarms], daemon=True).start()
            case [number] if number.isdigit():
                cyclic.set_output_data(*first_output, int(number).to_bytes(output_length, "big"))
            case words:
                say(f"answer {ask(device, *words)}")
    cyclic.stop()
    device.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
